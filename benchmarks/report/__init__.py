"""The stored results, and their text in the README, the manual and the scorecard."""
