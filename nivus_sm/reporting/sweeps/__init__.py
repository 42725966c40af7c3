"""An estimate over the values of an assumption."""
