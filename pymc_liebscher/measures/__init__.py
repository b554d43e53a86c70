"""Dependence measures and singular geometry, as PyTensor expressions."""
