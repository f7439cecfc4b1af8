"""The differentiable stepper."""

import keras
import numpy as np
import pytest
import tensorflow as tf

from hinlri_tf import Stepper, initial_field, solve
from tests.helpers import relative


@pytest.mark.parametrize(
    ("equation", "method"), [("kdv", None), ("cnls", "midpoint"), ("qnls", "implicit")]
)
def test_value_is_that_of_solve_and_gradient_that_of_differences(equation, method):
    u0, direction = (initial_field("rough", equation, 24, seed=seed) + 0.1 for seed in (0, 1))
    keywords = {"length": 7.0, "dispersion": -0.4, "method": method}
    stepper = Stepper(equation, 24, 0.05, **keywords)
    assert relative(stepper(u0, 3), solve(u0, equation, 0.15, 0.05, **keywords).u[-1]) < 1e-12

    def loss(u):
        return tf.reduce_sum(tf.math.real(stepper(u, 3)) * np.arange(24.0))

    u = tf.Variable(u0)
    with tf.GradientTape() as tape:
        value = loss(u)
    slope = np.vdot(tape.gradient(value, u), direction).real
    difference = (loss(u0 + 1e-5 * direction) - loss(u0 - 1e-5 * direction)) / 2e-5
    assert slope == pytest.approx(float(difference), rel=1e-6)


def test_inside_a_keras_model():
    stepper = Stepper("kdv", 16, 0.1, method="midpoint")
    gain = keras.layers.Dense(16, use_bias=False, kernel_initializer="identity", dtype="float64")
    flow = keras.layers.Lambda(lambda u: stepper(u, 2), output_shape=(16,), dtype="float64")
    model = keras.Sequential([keras.Input([16], dtype="float64"), gain, flow])
    u0 = np.stack([initial_field("rough", "kdv", 16, seed=seed) for seed in range(4)])
    model.compile(keras.optimizers.Adam(0.01), "mse")
    losses = model.fit(u0, stepper(0.5 * u0, 2).numpy(), epochs=15, verbose=0).history["loss"]
    assert losses[-1] < losses[0] / 4


def test_mistakes_and_blow_up():
    stepper = Stepper("kdv", 16, 0.5, method="res1")
    with pytest.raises(ValueError, match="N = 16"):
        stepper(np.ones(8))
    with pytest.raises(ValueError, match="real field"):
        stepper(np.ones(16, complex))
    with pytest.raises(tf.errors.InvalidArgumentError, match="shorten dt"):
        stepper(1e3 * initial_field("rough", "kdv", 16), 20)
