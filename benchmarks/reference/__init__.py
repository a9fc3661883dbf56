"""The reference values of `tests/data` in multiprecision. It shares no code with pisjax."""
