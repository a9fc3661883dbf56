"""The search behind `optimize`. Its code is traced by JAX, and is written for one problem.

`problem.py` has the notation, and `request.py` is the way in.
"""
