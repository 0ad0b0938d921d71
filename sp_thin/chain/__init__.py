"""The source chain as the solvers and diagnostics see it, in memory or read in chunks."""
