"""Tracing: runs a Python function on symbols, to record its expression graph."""
