"""Names, words and errors, which every layer shares. Nothing here imports a numerical library."""
