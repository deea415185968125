"""Translates kernels and traced formulas to C99. Building and loading that is in `native`."""
