"""Figures as Liang and Gao's paper prints them, on its own fields. None was measured here."""

OCTAVES = (4, 6, 8, 10, 12, 14)  # The exponents p of the steps 2^-p.
HINLRI_ERRORS = {
    "kdv": (7.54e-3, 1.82e-3, 4.51e-4, 1.12e-4, 2.85e-5, 7.14e-6),
    "cnls": (6.89e-3, 1.65e-3, 4.12e-4, 1.03e-4, 2.61e-5, 6.52e-6),
    "qnls": (8.21e-3, 2.01e-3, 4.98e-4, 1.24e-4, 3.11e-5, 7.82e-6),
}
