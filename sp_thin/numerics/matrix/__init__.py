"""A weighted matrix of draws: scaling, axes, quantiles, distances and thinning."""
