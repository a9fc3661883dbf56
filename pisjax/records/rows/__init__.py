"""One pass over the rows of a table, which gives an entry for each count. See `scan.py`."""
