"""Gram matrices and Hessians, each held in its cheapest form."""
