"""Look at a file that no spec describes yet, and work out how to read it."""
