"""The steady model: from a system to its performance, and the simulation that checks it."""

import lazy_loader

# The subpackages that are public, as `pisjax.fluid` and so on, load when they are first used.
__getattr__, _, _ = lazy_loader.attach(__name__, ["distributions", "fluid", "markov", "shelf"])
