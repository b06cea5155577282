"""`LeximaxDisplay`, in ``display``, and the two kinds of picture that it draws."""
