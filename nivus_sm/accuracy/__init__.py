"""Estimators (class weights), measures (functions of the weights) and the influence that joins them."""
