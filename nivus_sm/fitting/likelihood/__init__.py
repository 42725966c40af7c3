"""Probabilities, score, Hessian and maximiser: arrays in, arrays out, any number of classes."""
