"""The plant under its feedback, x+ = f(x, g(x, v)): gains, levels and predictions."""
