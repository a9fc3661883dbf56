"""Errors, notices and text, and compiled programs with their cache and threads.

Importing this package, or its errors, notices or text, imports no numerical library.
"""

import time

IMPORTED_AT = time.time()
"""A source file that has changed since may differ from the code that is running."""
