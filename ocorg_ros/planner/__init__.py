"""Planners: online optimisers of the steady-state cost, which give the desired reference r."""
