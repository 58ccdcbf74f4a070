"""The observations in standardised form, their model matrix, and its cross-products."""
