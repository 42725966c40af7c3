"""Blocks, whitening and Newton steps: no statistics, and no labels."""
