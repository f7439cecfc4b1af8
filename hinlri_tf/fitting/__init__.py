"""Finds an equation's unknown numbers, functions and operators from data. See docs/fitting.md.

`data.py` holds the measurements, and `snapshots.py` estimates whole fields from them. `unknowns.py`
lays all that is unknown out as one vector of weights. `flows.py` steps the equation with its
derivatives, `windows.py` sets short runs against the data, `gauss_newton.py` finds the next
weights, and `stages.py` leads from short windows to long ones.
"""
