"""Compiled programs, their cache, threads and the progress display."""
