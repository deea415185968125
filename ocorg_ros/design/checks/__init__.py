"""The checks that a design must pass, and their search for counterexamples."""
