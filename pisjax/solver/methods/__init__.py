"""Ways to turn shelf B into the environment that shelf A sees, one a file."""
