"""A soliton in an amplified fibre link: the noise of the amplifiers makes its arrival jitter.

Each amplifier restores the loss of a span and adds noise, which shifts the soliton's frequency and
so its speed. The variance of its position then grows as the cube of the distance.
Source: Gordon and Haus, Optics Letters 11, 665 (1986). It takes a few seconds.
"""

import matplotlib.pyplot as plt
import numpy as np

import hinlri_tf

span, loss, strength, members = 0.25, 0.5, 0.001, 150
distances = span * np.arange(1, 41)
# With this amplitude, the power averaged over a span is that of a soliton.
size = np.sqrt(2 * loss * span / (1 - np.exp(-2 * loss * span)))
link = hinlri_tf.solve(
    "A*sech(x)",
    "i*u_t + u_xx/2 + abs(u)^2*u = -i*loss*u",
    distances[-1],
    dt=span / 5,
    **{"length": 24, "origin": -12, "num_points": 64},
    parameters={"A": size, "loss": loss, "G": np.exp(2 * loss * span), "s": strength},
    events=[(distances, "u = sqrt(G)*u + s*A*eta")],
    noise={"eta": "complex"},
    members=members,
    observe={"place": "integral(x*abs(u)^2)/integral(abs(u)^2)"},
    observe_times=distances[1::2],
)

# Each amplifier adds s^2 / 3 to the variance of the speed, and s^2 pi^2 / 12 to that of the place.
theory = strength**2 * np.cumsum((distances - span) ** 2 / 3 + np.pi**2 / 12)[1::2]
variance = np.mean(link.observed["place"] ** 2, axis=0)
print(f"The last variance is {variance[-1]:.2e}, and the theory gives {theory[-1]:.2e}")
assert abs(variance[-1] / theory[-1] - 1) < 3 * np.sqrt(2 / members)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
left.plot(link.observed_t, link.observed["place"][:30].T, linewidth=0.7)
left.set(xlabel="distance", ylabel="position of the soliton")
right.loglog(link.observed_t, variance, "o", label=f"{members} members")
right.loglog(link.observed_t, theory, "k", label="Gordon and Haus")
right.set(xlabel="distance", ylabel="variance of the position")
right.legend()
figure.savefig("amplified_link.png")
