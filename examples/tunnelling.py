"""A wave packet that tunnels through a square barrier.

For i u_t + u_xx / 2 = V u, with a barrier of height V and width a, a plane wave of energy E passes
with the probability 1 / (1 + V^2 sinh^2(q a) / (4 E (V - E))), where q^2 = 2 (V - E). A packet's is
the mean of that over its spectrum. Source: Landau and Lifshitz, Quantum Mechanics.
It takes a few seconds.
"""

import matplotlib.pyplot as plt
import numpy as np

import hinlri_tf

x = np.linspace(-64, 64, 2048, endpoint=False)
height, width = 3.0, 1.0
barrier = height * np.heaviside(width / 2 - np.abs(x), 0.5)
packet = np.exp(-((x + 20) ** 2) / 50 + 2j * x)
box = {"length": 128, "origin": -64, "parameters": {"V": barrier}, "periodic": True}
solution = hinlri_tf.solve(packet, "i*u_t + u_xx/2 = V*u", 24, snapshots=121, tolerance=1e-3, **box)
print(solution.summary())

energy = (2 * np.pi * np.fft.fftfreq(x.size, 128 / x.size)[1:100]) ** 2 / 2
q = np.sqrt(2 * (height - energy) + 0j)
passing = 1 / (1 + height**2 * np.sinh(q * width) ** 2 / (4 * energy * (height - energy))).real
expected = np.average(passing, weights=np.abs(np.fft.fft(packet)[1:100]) ** 2)
density = np.abs(solution.u) ** 2
found = density[-1, x > 0].sum() / density[-1].sum()
print(f"{found:.4f} of the packet passes. The formula gives {expected:.4f}")
assert abs(found - expected) < 2e-3

figure, axes = plt.subplots(figsize=(8, 3.6), layout="constrained")
figure.colorbar(axes.pcolormesh(x, solution.t, density, vmax=1), label="$|u|^2$", extend="max")
axes.set(xlabel="x", ylabel="t", xlim=(-45, 45))
figure.savefig("tunnelling.png")
