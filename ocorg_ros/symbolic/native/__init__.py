"""Builds C with the machine's compiler, keeps the machine code between runs, and loads it."""
