"""The public faces: Model, Fit and Batch. They call down, and hold no logic."""
