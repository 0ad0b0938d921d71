"""PyMC, of version 5 or 6: its density, its stored variables, and its predictions."""
