"""What the data support: claims about variables and places, with the chance of error controlled.

The tests use neither the penalty nor the tuner's choices, whose selection would bias them.
"""
