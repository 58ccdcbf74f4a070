"""The built-in terms, one in each file."""
