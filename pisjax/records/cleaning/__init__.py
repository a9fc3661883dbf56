"""Entries that are not plain units: totals, repeats, cancellations, packs and part periods.

Each step takes one file that is on the calendar, and mends its entries in place, or refuses it with
the remedy. `read.py` has their order.
"""
