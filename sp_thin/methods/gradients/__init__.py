"""Weights from gradients that make the draws more accurate, on plain arrays."""
