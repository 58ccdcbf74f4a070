"""Minimise one objective on some rows: starts, reweighting and the calls to a solver."""
