"""Rogue waves in integrable turbulence, from an ensemble of random fields.

Under the focusing nonlinear Schrödinger equation, Gaussian random waves grow heavy tails: their
kurtosis <|u|^4> / <|u|^2>^2 rises from 2 towards 4. Since energy is conserved, <|u|^4> must rise
by just as much as <|u_x|^2>. Source: Onorato and others (2016).
It takes under a minute, or with --small a few seconds. Run again, it solves nothing twice.
"""

import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import xarray

members = 8 if "--small" in sys.argv else 256
flags = ["--equation=i*u_t + u_xx/2 + abs(u)^2*u = 0", "--spectrum=exp(-k^2)", "--power=1"]
flags += ["--length=128", "--num_points=1536", "--t_final=8", "--snapshots=41"]
flags += ["--dt=0.005", "--method=split4", "--padding=1"]
flags += [f"--members={members}", f"--output=rogue_waves_{members}"]
subprocess.run([sys.executable, "-m", "launch.ensemble", *flags], check=True)  # hinlri ensemble
found = xarray.load_dataset(f"rogue_waves_{members}/statistics.nc", engine="h5netcdf")

fourth, slope = found.kurtosis * found.power**2, (found.k**2 * found.spectrum).sum("k")
imbalance = float(abs(fourth - fourth[0] - slope + slope[0]).max())
print(f"The kurtosis ends at {found.kurtosis[-1]:.2f}. The energies balance to {imbalance:.0e}")
assert imbalance < 1e-3 and found.kurtosis[-1] > 3

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
left.errorbar(found.t, found.kurtosis, found.kurtosis_error)
left.set(xlabel="t", ylabel="kurtosis")
for index in (0, -1):
    density = found.intensity_pdf[index]
    right.semilogy(
        found.intensity, density.where(density > 0), ".", label=f"t = {found.t[index]:g}"
    )
right.semilogy(found.intensity, np.exp(-found.intensity), "k", linewidth=0.8, label="Gaussian")
right.set(xlabel="$|u|^2$", ylabel="probability density", xlim=(0, 40), ylim=(1e-7, 2))
right.legend()
figure.savefig("rogue_waves.png")
