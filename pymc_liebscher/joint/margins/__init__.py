"""PyMC's univariate distributions as margins, with both tails of the cdf kept accurate."""
