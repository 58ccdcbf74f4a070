"""The built-in bases, one in each file."""
