"""Frames, dtypes, labels, codes, weights and count tables, as users have them."""
