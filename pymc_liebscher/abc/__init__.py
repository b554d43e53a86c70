"""Approximate Bayesian computation: inference for copulas that can only be simulated."""
