"""File formats. Each reader returns a Sheet, an array with labels, or named columns."""
