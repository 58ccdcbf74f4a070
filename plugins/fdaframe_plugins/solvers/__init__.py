"""The built-in solvers, one in each file."""
