"""The groups of subjects in which nobody, or next to nobody, was verified."""
