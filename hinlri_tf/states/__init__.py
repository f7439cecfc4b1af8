"""Stationary states: solutions of the form U(x - speed t) exp(-i frequency t)."""
