"""Exports a solver as a SavedModel, and rolls out a batch of solitons with TensorFlow alone.

KdV, u_t + 6 u u_x + u_xxx = 0, has the solitons 2 a^2 sech^2(a (x - 4 a^2 t)), of which the taller
are the faster. Source: Korteweg and de Vries (1895). It takes some seconds.
"""

import matplotlib.pyplot as plt
import numpy as np
import tensorflow as tf

import hinlri_tf

dt, steps = 1e-3, 2000
stepper = hinlri_tf.Stepper("u_t + 6*u*u_x + u_xxx = 0", 256, dt, length=60, method="krogstad")
stepper.export("kdv_solver")

# From here on, any program that has TensorFlow will do.
model = tf.saved_model.load("kdv_solver")
x, a = np.linspace(0, 60, 256, endpoint=False), np.array([[0.6], [0.8], [1.0]])


def solitons(t: float) -> np.ndarray:
    return 2 * a**2 / np.cosh(a * (x - 25 - 4 * a**2 * t)) ** 2


final = model.rollout(solitons(0), tf.constant(dt, tf.float64), tf.constant(steps)).numpy()
error = np.abs(final - solitons(dt * steps)).max()
print(f"The batch is {error:.0e} from the formula")
assert error < 1e-6

figure, axes = plt.subplots(figsize=(8, 3.6), layout="constrained")
for start, end, size in zip(solitons(0), final, a.ravel(), strict=True):
    (line,) = axes.plot(x, end, label=f"a = {size:g}")
    axes.plot(x, start, ":", color=line.get_color())
axes.set(title="t = 0 (dotted) and t = 2", xlabel="x", ylabel="u", xlim=(18, 40))
axes.legend()
figure.savefig("saved_model.png")
