"""Vortices in a rotating Bose-Einstein condensate.

A superfluid can only rotate by way of quantized vortices. In the ground state of a rotating trap
they form a triangular lattice, with rotation / pi of them to the unit area, so that the flow mimics
a rigid body's. Source: Abo-Shaeer and others, Science 292, 476 (2001). It takes some seconds.
"""

import matplotlib.pyplot as plt
import numpy as np

import hinlri_tf

rotation = 0.8
trap = "i*u_t + laplacian(u)/2 = ((x^2 + y^2)/2 + 500*abs(u)^2)*u + i*rotation*(x*u_y - y*u_x)"
box = {"length": (24, 24), "origin": (-12, -12), "parameters": {"rotation": rotation}}

# The guess is a broad cloud with a vortex at each site of a lattice.
x = np.linspace(-12, 12, 128, endpoint=False)
z = x[:, None] + 1j * x
sites = [2.2 * (m + n * np.exp(1j * np.pi / 3)) for m in range(-2, 3) for n in range(-2, 3)]
offsets = np.array([z - site for site in sites if abs(site) < 4.5])
guess = np.exp(-(abs(z) ** 2) / 20) * np.prod(offsets / np.hypot(abs(offsets), 0.5), 0)
state = hinlri_tf.stationary(guess, trap, mass=1, tolerance=1e-6, **box)
print(state.summary())

# The mean of the angular momentum is near that of a rigid body, rotation * <r^2>.
density = np.abs(state.u) ** 2
k = 2 * np.pi * np.fft.fftfreq(128, 24 / 128)
u_x, u_y = (np.fft.ifft2(1j * along * np.fft.fft2(state.u)) for along in (k[:, None], k))
momentum = np.sum(state.u.conj() * (z.real * u_y - z.imag * u_x)).imag
share = momentum / (rotation * np.sum(abs(z) ** 2 * density))
print(f"The angular momentum is {share:.2f} of a rigid body's")
assert 0.8 < share < 1

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
figure.colorbar(left.pcolormesh(x, x, density.T), label="density")
phase = np.where(density > 1e-6, np.angle(state.u), np.nan)
figure.colorbar(right.pcolormesh(x, x, phase.T, cmap="twilight"), label="phase")
for axes in (left, right):
    axes.set(xlabel="x", ylabel="y", xlim=(-8, 8), ylim=(-8, 8), aspect=1)
figure.savefig("vortex_lattice.png")
