"""Choosing a copula: a quick screen of candidates, and priors for each."""
