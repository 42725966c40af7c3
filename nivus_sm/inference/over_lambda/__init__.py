"""A measure over the values of lambda: the landscape of refits, traces and tipping points."""
