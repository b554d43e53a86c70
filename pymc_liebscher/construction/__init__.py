"""Copulas built from other copulas."""
