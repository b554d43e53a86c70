"""The formulas of each base family, with nothing about models."""
