"""Labelled draws to one matrix and back, in memory or in chunks, and the groups around them."""
