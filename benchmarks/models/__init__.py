"""Small Stan models on simulated data, for scoring a result through the model."""
