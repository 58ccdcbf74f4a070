"""Fitted coefficient functions in the user's units, and predictions from them."""
