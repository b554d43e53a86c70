"""Models on the data's own scale."""
