"""Compiled programs, their cache, threads and the progress display."""

import time

IMPORTED_AT = time.time()
"""A source file that has changed since may differ from the code that is running."""
