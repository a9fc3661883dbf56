"""The entries of all files, as units by day for each type and event. See `assembly.py`."""
