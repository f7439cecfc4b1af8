"""A soliton microcomb: a pulse that circles a pumped Kerr resonator for ever.

The Lugiato-Lefever equation has loss 1, a detuning and a pump. A rough pulse settles into a cavity
soliton, whose spectrum is a frequency comb. At a large detuning its peak power is near twice the
detuning. Source: Herr and others, Nature Photonics 8, 145 (2014). It takes a few seconds.
"""

import matplotlib.pyplot as plt
import numpy as np

import hinlri_tf

cavity = "u_t = -(1 + i*detuning)*u + i*abs(u)^2*u + i*u_xx + pump"
ring = {"length": 20, "origin": -10, "parameters": {"detuning": 5, "pump": 2.3}}
pulse = "0.1 - 0.4*i + 3.2*sech(2.2*x)"
power = {"peak": "max(abs(u)^2)"}
run = hinlri_tf.solve(pulse, cavity, 30, tolerance=1e-6, observe=power, observe_times=601, **ring)
soliton = hinlri_tf.stationary(pulse, cavity, num_points=run.x.size, **ring)
print(run.summary(), soliton.summary(), sep="\n")

# The run ends in the steady state that Newton's method finds.
distance, peak = np.abs(run.u[-1] - soliton.u).max(), np.abs(soliton.u).max() ** 2
print(f"The two are {distance:.0e} apart. The peak power is {peak:.2f}")
assert distance < 1e-4 and abs(peak / 10 - 1) < 0.15

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
left.plot(run.observed_t, run.observed["peak"])
left.axhline(peak, color="k", linewidth=0.8, label="steady state")
left.set(xlabel="t", ylabel="peak power", xlim=(0, 15))
left.legend()
modes = np.arange(-45, 46)
lines = 20 * np.log10(np.abs(np.fft.fft(soliton.u, norm="forward")[modes]))
right.vlines(modes, -100, lines)
right.set(xlabel="mode, counted from the pump", ylabel="power, dB", ylim=(-100, 0))
figure.savefig("microcomb.png")
