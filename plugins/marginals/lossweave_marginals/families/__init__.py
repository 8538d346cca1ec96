"""Distributions of a response around its predictor."""
