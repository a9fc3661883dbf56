"""A supply tested on the recorded demand, and `plan`, which tightens one until it holds."""
