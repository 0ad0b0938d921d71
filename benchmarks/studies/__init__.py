"""The measurements. Each study's `measure` returns its results, as a rule with a row a case."""
