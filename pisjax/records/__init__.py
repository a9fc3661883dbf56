"""From files of records to daily counts, and from those to rates.

`groups.read_groups` is the way in, and `streams.Records` is what comes out. A file goes through:

    files/      its bytes, as a header and rows of cells
    columns/    which column is which
    rows/       one pass over the rows, which gives an entry for each count
    cleaning/   entries that are not plain units: totals, repeats, cancellations and packs
    days/       the entries of all files, as units by day for each type and event
    fitting/    rates and sizes from those, and tests of the model against them

`sources.py` takes a file through the first three, and `read.py` through the next two.
"""
