"""Numbers and labels in, a figure out."""
