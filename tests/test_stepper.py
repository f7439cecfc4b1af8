"""The differentiable stepper."""

import functools

import keras
import numpy as np
import pytest
import tensorflow as tf

from hinlri_tf import Stepper, initial_field, solve
from hinlri_tf.spectral import ops
from tests.helpers import relative

pytestmark = pytest.mark.filterwarnings("ignore:the grid of")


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


def test_a_list_of_variables_has_a_gradient():
    stepper, values = (
        Stepper("kdv", 8, 0.1, method="res1"),
        [tf.Variable(v) for v in np.sin(np.arange(8.0))],
    )
    whole = tf.Variable(np.sin(np.arange(8.0)))
    with tf.GradientTape() as tape:
        loss = stepper(values)[2] + stepper(whole)[2]
    parts, expected = tape.gradient(loss, [values, whole])
    np.testing.assert_allclose(parts, expected, rtol=1e-13)


X = np.arange(16) * np.pi / 8
WAVE = 0.5 * np.cos(X) + 0.2 * np.sin(2 * X)


@pytest.mark.parametrize(
    ("equation", "u0", "length"),
    [
        ("u_t + p*u_xxx + p^2*u*u_x = 0", WAVE, 6.0),
        (
            "i*u_t + laplacian(u) + p*cos(x + t)*u + abs(u)^2*u = -i*p*u",
            np.outer(WAVE, WAVE + 1j),
            (7, 8),
        ),
        ("u_tt = p*u_xx - p*sin(u)", {"u": WAVE, "u_t": WAVE**2}, 6.0),
    ],
)
def test_a_formula_is_differentiable_in_its_parameters(equation, u0, length):
    def first(fields):
        return fields["u"] if isinstance(fields, dict) else fields

    def solved(value):
        keywords = {
            "length": length,
            "parameters": {"p": value},
            "method": "krogstad",
            "periodic": True,
        }
        return solve(u0, equation, 0.06, 0.02, **keywords).u[-1]

    p = tf.Variable(0.7, dtype=tf.float64)
    stepper = Stepper(equation, 16, 0.02, length=length, parameters={"p": p}, method="krogstad")
    weights = np.random.default_rng(0).normal(size=first(u0).shape)
    with tf.GradientTape() as tape:
        end = first(stepper(u0, 3, start=0))
        loss = tf.reduce_sum(tf.math.real(end) * weights)
    assert relative(end, solved(0.7)) < 1e-12
    slope = np.sum((solved(0.7 + 1e-5) - solved(0.7 - 1e-5)).real * weights) / 2e-5
    assert float(tape.gradient(loss, p)) == pytest.approx(slope, rel=1e-5)
    p.assign(0.8)
    assert relative(first(stepper(u0, 3, start=0)), solved(0.8)) < 1e-8


@pytest.mark.parametrize(
    ("equation", "u0", "keywords"),
    [
        ("u_t + u*u_x + u_xxx/6 + u_xxxxx/300 = 0", {"u": WAVE}, {"method": "midpoint"}),
        (
            "u_tt = laplacian(u) - u^3",
            {"u": np.outer(WAVE, WAVE), "u_t": np.outer(WAVE, X * 0 + 1)},
            {"length": (6, 7)},
        ),
    ],
)
def test_a_formula_is_exported(equation, u0, keywords, tmp_path):
    Stepper(equation, 16, 0.1, **keywords).export(tmp_path / "model")
    model, batch = tf.saved_model.load(str(tmp_path / "model")), np.squeeze([*u0.values()])[None]
    fields = solve(u0, equation, -0.06, 0.02, snapshots=4, periodic=True, **keywords).fields
    path = np.squeeze(np.stack([*fields.values()], 1))
    assert relative(model.rollout(batch, np.float64(-0.02), np.int32(3))[0], path[-1]) < 1e-12
    assert relative(model.trajectory(batch, np.float64(-0.02), np.int32(3))[0], path) < 1e-12


def gradient_and_difference(stepper, variable):
    """A loss's derivative along a random change of a variable, by the tape and by differences."""
    u0 = np.cos(np.arange(32) * np.pi / 16) + 0.3
    change = np.random.default_rng(0).normal(size=variable.shape)

    def loss():
        return tf.reduce_sum(tf.math.real(stepper(u0, 3)) ** 3)

    with tf.GradientTape() as tape:
        value = loss()
    slope = np.sum(tape.gradient(value, variable) * change)
    variable.assign_add(1e-7 * change)
    return slope, float(loss() - value) / 1e-7


@pytest.mark.parametrize(
    ("equation", "method"),
    [
        ("u_t + p*u_xxx + p^2*u*u_x + D(u) = f(u, V)", "midpoint"),
        ("i*u_t + p*u_xx + i*D(u) = V*u + p*abs(u)^2*u", "hinlri"),
    ],
)
def test_low_regularity_steps_follow_their_variables(equation, method):
    x = np.arange(80) * np.pi / 40
    u0, weights = initial_field("rough", "kdv", 80), np.cos(3 * x)
    layer = keras.layers.Dense(1, "tanh", False, "ones", dtype="float64")

    def stepper(p):
        given = {"parameters": {"p": p, "V": medium}, "functions": {"f": layer}}
        operators = {"D": lambda k: ops.scale(p * k * np.abs(k), 1j + 0 * k)}
        return Stepper(equation, 80, 0.02, method=method, operators=operators, **given)

    def loss(advance):
        return tf.reduce_sum(tf.math.real(advance(u0, 2)) * weights)

    p, medium = tf.Variable(0.2, dtype=tf.float64), tf.Variable(np.sin(x))
    advance = stepper(p)
    with tf.GradientTape() as tape:
        value = loss(advance)
    slopes = tape.gradient(value, [p, medium])
    for variable, slope in zip([p, medium], slopes, strict=True):
        change = np.random.default_rng(0).normal(size=variable.shape)
        before = loss(advance)
        variable.assign_add(1e-8 * change)
        assert np.sum(slope * change) == pytest.approx(float(loss(advance) - before) / 1e-8, 1e-4)
    p.assign(0.21)
    medium = medium.numpy()
    assert relative(advance(u0, 2), stepper(0.21)(u0, 2)) < 1e-9


@pytest.mark.parametrize("method", ["krogstad", "strang"])
def test_gradients_reach_an_array(method):
    medium = tf.Variable(np.sin(np.arange(32) * np.pi / 8))
    equation = "i*u_t + u_xx = V*u + abs(u)^2*u"
    stepper = Stepper(equation, 32, 0.05, parameters={"V": medium}, method=method)
    slope, difference = gradient_and_difference(stepper, medium)
    assert slope == pytest.approx(difference, 1e-5) and abs(slope) > 1e-3


def test_gradients_reach_a_variable_in_an_operator():
    b = tf.Variable(0.2, dtype=tf.float64)
    damping = {"D": lambda k: b * tf.abs(k) ** 1.5}
    stepper = Stepper("u_t + u*u_x + D(u) = 0", 32, 0.05, operators=damping)
    slope, difference = gradient_and_difference(stepper, b)
    assert slope == pytest.approx(difference, 1e-5) and abs(slope) > 1e-3


def test_gradients_reach_a_layer_and_its_saved_model_agrees(tmp_path):
    keras.utils.set_random_seed(0)
    dense = functools.partial(keras.layers.Dense, dtype="float64")
    layer = keras.Sequential([keras.Input((2,), dtype="float64"), dense(4, "tanh"), dense(1)])
    stepper = Stepper("u_t + u_xxx = f(u, sin(x))", 32, 0.05, functions={"f": layer})
    slope, difference = gradient_and_difference(stepper, layer.weights[0].value)
    assert slope == pytest.approx(difference, 1e-5) and abs(slope) > 1e-3
    stepper.export(tmp_path / "model")
    u0 = np.sin(np.arange(32) * np.pi / 16)[None]
    model = tf.saved_model.load(str(tmp_path / "model"))
    found = model.rollout(u0, np.float64(0.05), 3)
    np.testing.assert_allclose(found, stepper(u0, 3), atol=1e-13)


def test_a_layer_in_single_precision_is_refused():
    layer = keras.layers.Dense(1, dtype="float32")
    with pytest.raises(ValueError, match="layer f must give one float64"):
        Stepper("u_t = f(u)", 16, 0.1, functions={"f": layer})(np.ones(16))
