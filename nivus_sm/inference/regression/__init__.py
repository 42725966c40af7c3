"""The two equations as a regression: tests of coefficients, predictions and marginal effects."""
