"""Error ratios against thinning, and what they need to know of the source chain."""
