"""Saved files, and the plain data that they hold."""
