"""The ends and the tests of every kind of interval, and all that refits a model."""
