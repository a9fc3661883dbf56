"""Results for a planner to read: tables of text, pictures, and the page that is made of them."""

import lazy_loader

# `pisjax.plots` loads when it is first used.
__getattr__, _, _ = lazy_loader.attach(__name__, ["plots"])
