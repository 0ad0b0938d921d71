"""ArviZ containers and their rows, to one matrix and back."""
