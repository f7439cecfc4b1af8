"""The Talbot effect: a step that is a fractal at some times, and a staircase at others.

Under u_t + u_xxx = 0 on a circle, a step becomes a fractal at irrational multiples of pi, and a
finite sum of shifted steps at rational ones. Under KdV the solution differs from that by a
continuous function, so the jumps revive in the same places. Sources: Olver, Amer. Math. Monthly
117, 599 (2010); Erdogan and Tzirakis (2013).

Every mode matters here, and the fastest turns by 1e8 radians, so the solver takes low-regularity
steps. It takes a few seconds.
"""

import matplotlib.pyplot as plt
import numpy as np

import hinlri_tf

x = 2 * np.pi * np.arange(1024) / 1024
step = np.sign(np.round(np.sin(x), 12)) / 2
times = [0, 1, np.pi / 3]
solution = hinlri_tf.solve(step, "u_t + u_xxx + 6*u*u_x = 0", times[-1], snapshots=times)
print(solution.summary())

# The exact linear solution. The nonlinearity changes the field much, but hardly its jumps.
k = np.arange(513)
linear = np.fft.irfft(np.fft.rfft(step) * np.exp(1j * np.outer(times, k**3)))
jumps, changes = (np.abs(np.diff(u)).max() for u in (linear[2], solution.u[2] - linear[2]))
print(f"The largest jump is {jumps:.2f}, and the nonlinearity changes any by {changes:.3f}")
assert changes < jumps / 10

figure, panels = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained", sharey=True)
for axes, index, title in zip(panels, (1, 2), ("t = 1", r"t = $\pi$/3"), strict=True):
    axes.plot(x, linear[index], color="0.7", linewidth=0.8, label="linear")
    axes.plot(x, solution.u[index], linewidth=0.8, label="KdV")
    axes.set(title=title, xlabel="x")
panels[0].set(ylabel="u")
panels[1].legend()
figure.savefig("talbot.png")
