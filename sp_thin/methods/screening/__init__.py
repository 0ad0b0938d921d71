"""What every draw obeys, and whether the draws show that new points can be trusted."""
