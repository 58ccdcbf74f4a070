"""The built-in losses, one in each file."""
