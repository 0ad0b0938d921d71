"""How good a result is: error ratios, the unseen check, the stored record and `describe`."""
