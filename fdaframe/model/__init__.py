"""Model, its estimation, and Fit."""
