"""How good a result is: error ratios, the held-out check, the stored record and `describe`."""
