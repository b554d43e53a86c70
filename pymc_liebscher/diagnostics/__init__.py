"""Sample measures, the symmetry test, posterior predictive checks and plots."""
