"""Noise that is spread evenly over the points, and the distributions that it is put through."""
