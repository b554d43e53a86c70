"""Univariate laws as margins: PyMC's, SciPy's, the laws of extremes, and the empirical one."""
