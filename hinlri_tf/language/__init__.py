"""Formulas as trees: parsing, algebra and evaluation. It knows nothing of grids or solving."""
