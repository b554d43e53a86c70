"""The likelihood of ranks."""
