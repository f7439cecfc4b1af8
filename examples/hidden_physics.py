"""Learns what a model lacks: how a medium's nonlinearity saturates, from a camera's pictures.

Three known beams cross the medium, and only their intensities are seen, with noise. The fitted
equation then predicts a collision of two beams, for which the usual Kerr law is far off. Source:
Gatz and Herrmann (1991) for the saturable medium. It takes some seconds.
"""

import matplotlib.pyplot as plt
import numpy as np

import hinlri_tf

box = {"length": 40, "origin": -20}
true = "i*u_t + u_xx/2 + abs(u)^2/(1 + abs(u)^2/2)*u = 0"
x = np.linspace(-20, 20, 256, endpoint=False)
beams = np.outer([1, 1.6, 2.2], np.exp(-(x**2) / 3))
runs = hinlri_tf.solve(beams, true, 2, snapshots=21, tolerance=1e-7, **box)
pictures = np.abs(runs.u) ** 2 + 1e-3 * np.random.default_rng(0).normal(size=runs.u.shape)

found = hinlri_tf.fit(
    {"t": runs.t, "x": x, "I": pictures},
    "i*u_t + u_xx/2 + f(abs(u)^2)*u = 0",
    {"f": "function"},
    u0=beams,
    measured={"I": "abs(u)^2"},
)
print(found.summary())

pair = "1.1*sech(x + 4)*exp(i*x) + 1.1*sech(x - 4)*exp(-i*x)"
models = {"true": true, "learned": found, "Kerr": "i*u_t + u_xx/2 + abs(u)^2*u = 0"}
how = {"num_points": 512, "periodic": True, **box}
ends = {name: abs(hinlri_tf.solve(pair, eq, 7, **how).u[-1]) ** 2 for name, eq in models.items()}
errors = {name: np.abs(end - ends["true"]).max() for name, end in ends.items()}
print(f"The intensity is {errors['learned']:.1e} off; with Kerr's law, {errors['Kerr']:.1e}")
assert errors["learned"] < errors["Kerr"] / 20

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
z, f = np.linspace(0, 5, 100), found.functions["f"]
left.plot(z, z / (1 + z / 2), z, f(z) - f(0.0), "--")
left.set(title="The nonlinearity, true and learned", xlabel="intensity")
for (name, end), style in zip(ends.items(), ("-", "--", ":"), strict=True):
    right.plot(np.linspace(-20, 20, 512, endpoint=False), end, style, label=name)
right.set(title="After a collision that was not in the data", xlabel="x", ylabel="intensity")
right.legend()
figure.savefig("hidden_physics.png")
