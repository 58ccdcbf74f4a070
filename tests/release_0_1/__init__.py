"""A record of release 0.1, which every later release must reproduce."""
