"""Curves, file readers, and matching by id."""
