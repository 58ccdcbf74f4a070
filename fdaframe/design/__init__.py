"""The linear algebra between data and solvers."""
