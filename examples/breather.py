"""Modulational instability, and the Akhmediev breather that it grows into.

Under the focusing nonlinear Schrödinger equation a ripple on a plane wave grows, peaks, and fades
again. At the fastest-growing wavenumber the peak is 1 + sqrt(2) times the background. The exact
solution lets us set the solver's estimate of its error beside the truth.
Source: Akhmediev and Korneev (1986). It takes a few seconds.
"""

import matplotlib.pyplot as plt
import numpy as np

import hinlri_tf

start = "exp(-5*i)*(cos(sqrt(2)*x) - i*sqrt(2)*sinh(5))/(cos(sqrt(2)*x) - sqrt(2)*cosh(5))"
box = {"length": np.pi * np.sqrt(2), "origin": -np.pi / np.sqrt(2), "periodic": True}
nls = "i*u_t + u_xx/2 + abs(u)^2*u = 0"
solution = hinlri_tf.solve(start, nls, t_start=-5, t_final=5, snapshots=201, tolerance=1e-6, **box)
print(solution.summary())

t, ripple = solution.t[:, None], np.cos(np.sqrt(2) * solution.x)
exact = (
    np.exp(1j * t) * (ripple + 1j * np.sqrt(2) * np.sinh(t)) / (ripple - np.sqrt(2) * np.cosh(t))
)
errors = np.linalg.norm(solution.u - exact, axis=1) / np.linalg.norm(exact, axis=1)
print(f"The error is {errors.max():.1e}, and was estimated as {solution.grid_error:.1e}")
assert errors.max() < 1e-6

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
figure.colorbar(left.pcolormesh(solution.x, solution.t, np.abs(solution.u)), label="|u|")
left.set(xlabel="x", ylabel="t")
right.semilogy(solution.t[1:], errors[1:], label="true")
right.axhline(solution.grid_error, color="k", linestyle="--", label="estimated, at its worst")
right.set(xlabel="t", ylabel="relative error")
right.legend(loc="lower right")
figure.savefig("breather.png")
