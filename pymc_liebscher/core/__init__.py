"""What a copula is, and what follows for every one: the probabilities of events."""
