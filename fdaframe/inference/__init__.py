"""Confidence bands, tests and the bootstrap."""
