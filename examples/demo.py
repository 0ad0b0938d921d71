"""Compact the eight schools posterior that ships with ArviZ, and print the ratios."""

import warnings

import sp_thin

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor
    import arviz as az

idata = az.load_arviz_data("non_centered_eight")
small = sp_thin.compact(idata, n=100, random_seed=0)

record = small.compaction
print(f"{record['source_draws'].item()} draws to 100 points, by method {record.attrs['method']!r}.")
print("Thinning's error over ours (above 1, we win):")
print(sp_thin.summary(small).round(1).to_string())
