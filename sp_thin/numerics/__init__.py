"""What all the methods compute with: a weighted matrix of draws, and compiled kernels."""
