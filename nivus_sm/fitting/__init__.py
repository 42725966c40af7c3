"""The ways to weight each subject in each class, behind one protocol."""
