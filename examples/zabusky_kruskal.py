"""The experiment in which solitons were discovered.

Under KdV, u_t + u u_x + 0.022^2 u_xxx = 0, a cosine steepens until t_B = 1/pi, when it would break
without dispersion. It then falls apart into a train of solitons that pass through each other.
Zabusky and Kruskal counted eight at 3.6 t_B, and found that they nearly rebuild the cosine at
30.4 t_B. Source: Phys. Rev. Lett. 15, 240 (1965). It takes a few seconds.
"""

import matplotlib.pyplot as plt
import numpy as np

import hinlri_tf

t_b = 1 / np.pi
times = np.linspace(0, 32, 321) * t_b
solution = hinlri_tf.solve(
    "cos(pi*x)", "u_t + u*u_x + 0.022^2*u_xxx = 0", times[-1], length=2, snapshots=times
)
print(solution.summary())

train = solution.u[36]
crests = np.sum((train > np.roll(train, 1)) & (train > np.roll(train, -1)))
first_mode = np.abs(np.fft.rfft(solution.u)[:, 1])
recurrence = times[200 + first_mode[200:].argmax()] / t_b
print(f"{crests} solitons at 3.6 t_B; the cosine is back at {recurrence:.1f} t_B")
assert crests == 8 and abs(recurrence - 30.4) < 1

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
for index in (0, 10, 36):
    left.plot(solution.x, solution.u[index], label=f"t = {index / 10:g} $t_B$")
left.set(xlabel="x", ylabel="u")
left.legend()
figure.colorbar(right.pcolormesh(solution.x, times / t_b, solution.u), label="u")
right.set(xlabel="x", ylabel="$t / t_B$")
figure.savefig("zabusky_kruskal.png")
