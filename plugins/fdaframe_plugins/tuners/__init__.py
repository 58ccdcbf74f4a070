"""The built-in tuners, one in each file."""
