"""Which column of a table of records is which, from its header and first rows. See `layout.py`."""
