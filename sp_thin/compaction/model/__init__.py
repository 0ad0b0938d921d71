"""What `compact` does with a model: check it, weight the draws, and compute what was stored."""
