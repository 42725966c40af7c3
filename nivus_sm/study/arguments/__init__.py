"""The arguments of a fit or of a measure, read and checked."""
