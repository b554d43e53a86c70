"""Stable elementary functions in PyTensor."""
