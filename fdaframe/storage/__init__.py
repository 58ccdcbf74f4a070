"""Saved models: a zip of versioned JSON and arrays. Loading runs no code from it."""
