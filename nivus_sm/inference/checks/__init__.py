"""Diagnostics, and the findings that warnings and refusals are made of."""
