"""NumPyro: an `MCMC` that has run holds both the draws and the model."""
