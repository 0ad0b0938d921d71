"""Tables of draws: a source becomes a grid, its columns get roles, and roles become groups."""
