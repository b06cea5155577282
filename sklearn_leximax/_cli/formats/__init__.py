"""Files as tables that are read a block at a time, and whose rows can be written.

==============  =====================================================================
``inputs``      opens a file, a pipe, several files or a folder as one table
``base``        says what the reader of one file offers
``parquet``     reads and writes Parquet
``text``        reads lines of text in any encoding, for the next two
``json_lines``  reads JSON Lines
``delimited``   reads CSV and TSV, with ``dialect`` for cells and ``layout`` for rows
``values``      converts values to and from typed Arrow columns
``write``       writes chosen rows in any format
==============  =====================================================================
"""

from .base import ReadOptions, format_of
from .inputs import InputFiles, list_files, open_files
from .write import is_copy, write_rows
