"""An inverse problem: the initial wave, from the records of a few gauges.

Eight gauges on a ring record a KdV wave, with noise. The initial field is fitted to their records
by least squares, with gradients taken through the solver's steps. This is variational data
assimilation. Source: Le Dimet and Talagrand (1986). It takes some seconds.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.optimize
import tensorflow as tf

import hinlri_tf

kdv, noise = "u_t + u*u_x + u_xxx/6 = 0", 0.005
truth = hinlri_tf.solve("exp(2*cos(x - 2) - 2) + sin(5*x)/5", kdv, 4, num_points=32, snapshots=33)
records = truth.u[1:, ::4] + noise * np.random.default_rng(0).normal(size=(32, 8))
stepper = hinlri_tf.Stepper(kdv, num_points=32, dt=1 / 32, method="midpoint")


@tf.function
def misfit(start: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    with tf.GradientTape() as tape:
        tape.watch(start)
        later = tf.scan(lambda u, _: stepper(u, steps=4), tf.range(32), start)
        loss = tf.reduce_sum((later[:, ::4] - records) ** 2)
    return loss, tape.gradient(loss, start)


fit = scipy.optimize.minimize(
    lambda u: [part.numpy() for part in misfit(u)], np.zeros(32), jac=True, method="L-BFGS-B"
)
error = np.std(fit.x - truth.u[0])
print(f"After {fit.nit} iterations the field is {error:.4f} off, for a noise of {noise}")
assert error < 2 * noise

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
left.plot(truth.t[1:], records[:, :3], ".-")
left.set(title="Three of the gauges", xlabel="t", ylabel="u")
right.plot(truth.x, truth.u[0], "k", label="true")
right.plot(truth.x, fit.x, "o", label="recovered")
right.set(title="The initial field", xlabel="x")
right.legend()
figure.savefig("inverse_problem.png")
