"""Bambi, whose draws and predictions are not those of the PyMC model that it builds."""
