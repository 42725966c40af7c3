"""A fit as statsmodels tables."""
