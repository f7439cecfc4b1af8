"""Formulas as trees: parsing, algebra and evaluation, independent of grids and solvers."""
