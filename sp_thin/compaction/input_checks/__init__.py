"""Refuse input that can be read in two ways which give different answers."""
