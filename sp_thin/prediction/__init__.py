"""`predict` and `noise`: predictive draws whose noise is spread evenly over the points."""
