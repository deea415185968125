"""Steady states under the estimated correction, their cost, and its optimum."""
