"""Offline: steady states, gains, safe levels, their verification and the design file."""
