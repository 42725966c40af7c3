"""Bounds: each subject's class weights lie in a set, and one search finds a part's two ends."""
