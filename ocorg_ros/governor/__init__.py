"""Reference governors: from the state x and the desired reference r, a safe reference v."""
