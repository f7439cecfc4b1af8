"""Designs a potential that splits a condensate in two, by gradients through the solver's steps.

The potential is an array, and a `Stepper` gives the gradient of the final overlap in all its
entries at once. A penalty on its slope keeps it smooth. This is optimal control. Source: Hohenester
et al. (2007). It takes some seconds.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.optimize
import tensorflow as tf

import hinlri_tf

equation, box = "i*u_t + u_xx/2 = V*u + abs(u)^2*u", {"length": 24, "origin": -12}
x = np.linspace(-12, 12, 128, endpoint=False)
start, goal = np.exp(-(x**2) / 2), np.exp(-((np.abs(x) - 4) ** 2))
goal *= np.linalg.norm(start) / np.linalg.norm(goal)
potential = tf.Variable(np.zeros(128))
stepper = hinlri_tf.Stepper(equation, 128, 0.02, parameters={"V": potential}, **box)


@tf.function
def loss_and_gradient(values: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    potential.assign(values)
    with tf.GradientTape() as tape:
        miss = tf.reduce_sum((tf.abs(stepper(start, steps=100)) - goal) ** 2) / np.sum(goal**2)
        loss = miss + 2e-5 * tf.reduce_sum((potential - tf.roll(potential, 1, 0)) ** 2)
    return loss, tape.gradient(loss, potential)


how = {"jac": True, "method": "L-BFGS-B", "options": {"maxiter": 40}}
best = scipy.optimize.minimize(lambda v: [y.numpy() for y in loss_and_gradient(v)], 0 * x, **how).x

# The check is a solve with its own steps, to a tolerance.
run = hinlri_tf.solve(start, equation, 2, parameters={"V": best}, periodic=True, **box)
overlap = np.abs(run.u[-1]) @ goal / np.sum(goal**2)
print(f"The final modulus overlaps its goal by {overlap:.4f}")
assert overlap > 0.99

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
left.plot(x, best)
left.set(title="The designed potential", xlabel="x")
right.plot(x, start**2, ":", x, goal**2, "--", x, np.abs(run.u[-1]) ** 2)
right.set(title="The density", xlabel="x")
right.legend(["at the start", "wanted", "reached"])
figure.savefig("design_a_potential.png")
