"""A simulator that the user writes as a plain function."""
