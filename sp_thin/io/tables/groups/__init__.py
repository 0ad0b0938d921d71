"""Step 3: columns with roles as chains, variables and ArviZ groups."""
