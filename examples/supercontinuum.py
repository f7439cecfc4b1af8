"""A supercontinuum: a 50 fs, 10 kW pulse at 835 nm in 15 cm of photonic crystal fibre.

The pulse splits into solitons, which the Raman effect shifts to the red while they shed dispersive
waves in the blue. The model loses energy but keeps the number of photons. Units are ps, m and W;
t is the distance, x the retarded time, and k minus the offset in angular frequency.
Source: Dudley, Genty and Coen, Rev. Mod. Phys. 78, 1135 (2006). It takes some seconds.
"""

import math

import matplotlib.pyplot as plt
import numpy as np

import hinlri_tf

betas = [-11.830e-3, 8.1038e-5, -9.5205e-8, 2.0737e-10, -5.3943e-13]
betas += [1.3486e-15, -2.5495e-18, 3.0524e-21, -1.7140e-24]
operators = {  # Dispersion, self-steepening, and the Kerr and Raman response of silica.
    "D": lambda k: 1j * sum(b * (-k) ** n / math.factorial(n) for n, b in enumerate(betas, 2)),
    "S": lambda k: 1 - 0.00056 * k,
    "R": lambda k: 0.82 + 0.18 * (0.0122**-2 + 0.032**-2) / (0.0122**-2 + (31.25 + 1j * k) ** 2),
}
fibre = "u_t = D(u) + 0.11*i*S(u*R(abs(u)^2))"
grid = {"length": 12.5, "origin": -6.25, "num_points": 8192, "snapshots": 151}
solution = hinlri_tf.solve(
    "100*sech(x/0.0284)", fibre, 0.15, operators=operators, tolerance=1e-2, **grid
)
print(solution.summary())

k = 2 * np.pi * np.fft.fftshift(np.fft.fftfreq(8192, 12.5 / 8192))
spectrum = np.abs(np.fft.fftshift(np.fft.fft(solution.u), -1)) ** 2
wavelength = 1 / (1 / 835 - k / (2 * np.pi * 299792.458))
seen = (wavelength > 400) & (wavelength < 1400)
energy, photons = spectrum.sum(1), (spectrum / operators["S"](k))[:, seen].sum(1)
print(
    f"Left: {energy[-1] / energy[0]:.4f} of the energy, {photons[-1] / photons[0]:.4f} of photons"
)
assert abs(photons[-1] / photons[0] - 1) < 1e-3

figure, axes = plt.subplots(figsize=(10, 3.6), layout="constrained")
decibels = 10 * np.log10(spectrum[:, seen] / spectrum.max() + 1e-6)
figure.colorbar(axes.pcolormesh(wavelength[seen], 100 * solution.t, decibels, vmin=-45), label="dB")
axes.set(xlabel="wavelength, nm", ylabel="distance, cm")
figure.savefig("supercontinuum.png")
