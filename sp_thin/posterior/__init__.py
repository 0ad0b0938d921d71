"""Labelled draws to one matrix and back, and the groups around them."""
