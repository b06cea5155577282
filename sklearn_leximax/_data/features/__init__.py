"""Any table as a matrix of features, in which rows that are alike lie close."""

from .embed import embed, is_embedding
from .reduce import Points, narrow
