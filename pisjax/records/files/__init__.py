"""Cells from CSV, xlsx and JSON, and safe output. It knows nothing of what the cells mean.

`table.open_table` is the one reader. What a file leaves ambiguous is settled by `ReadOptions`.
"""
