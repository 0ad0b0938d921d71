"""Step 2: which column is a parameter, a chain label, a counter or a sampler statistic."""
