"""The inner parts of `optimize`. They are traced, and work on one problem."""
