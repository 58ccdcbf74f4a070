"""One model over many responses."""
