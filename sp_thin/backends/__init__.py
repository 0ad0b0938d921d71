"""PyMC, Bambi and BridgeStan models behind one interface, and what they say of draws."""
