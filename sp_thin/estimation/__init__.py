"""`estimate`: the outputs at the points, and the model of their errors."""
