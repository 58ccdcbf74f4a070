"""The built-in penalties, one in each file."""
