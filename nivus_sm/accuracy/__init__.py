"""Estimators (class weights), measures (functions of weights) and the influence joining them."""
