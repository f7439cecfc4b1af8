"""The engine for a GPU, run by XLA on the CPU: what it traces, and what it gives."""

import collections

import numpy as np
import pytest
import tensorflow as tf

from hinlri_tf import Stepper, engines, solve
from hinlri_tf.engines import Loop, xla
from hinlri_tf.equations import Frame, system_of
from hinlri_tf.schemes import SCHEMES
from hinlri_tf.spectral import Box
from tests.helpers import relative

TRAP = "i*u_t + laplacian(u)/2 = (x^2 + y^2 + z^2)/2*u + abs(u)^2*u"
CUBE = {"length": (12, 12, 12), "origin": -6}


def nodes(function):
    graph = function.graph.as_graph_def()
    return graph.ByteSize(), [*graph.node, *(n for f in graph.library.function for n in f.node_def)]


def test_a_graph_holds_no_large_array_and_transforms_all_axes_at_once():
    frame = Frame.of(system_of(TRAP, **CUBE), (32,) * 3, [])
    compiled = xla.Compiled(Loop(frame.equation, frame.grid, SCHEMES["lawson4"]), 1)
    stepper = Stepper(TRAP, 32, 0.1, **CUBE)
    traced = tf.function(stepper).get_concrete_function(tf.TensorSpec((32,) * 3, tf.complex128))
    assert all(nodes(f)[0] < 4e5 for f in (compiled.multipliers, compiled.steps, traced))
    counts = collections.Counter(node.op for node in nodes(compiled.steps)[1])
    assert counts["FFT3D"] == counts["IFFT3D"] == 4
    assert not {"Transpose", "FFT", "Cos"} & set(counts)


@pytest.mark.parametrize(
    ("equation", "u0", "how"),
    [
        (TRAP, "exp(-x^2 - 2*y^2 - (z - 1)^2)", {"method": "strang", "dt": 0.002}),
        ("u_t + u*u_x + dx(laplacian(u)) = 0", "exp(-x^2 - y^2 - z^2)", {"dt": 0.05, "padding": 1}),
        (TRAP, "exp(-x^2 - 2*y^2 - (z - 1)^2)", {"tolerance": 1e-5, "method": "lawson4"}),
    ],
)
@pytest.mark.filterwarnings("ignore::hinlri_tf.AccuracyWarning")
def test_it_agrees_with_the_native_engine_in_three_dimensions(equation, u0, how, monkeypatch):
    call = {"num_points": (20, 16, 18), "snapshots": [0.09], **CUBE, **how}
    native = solve(u0, equation, 0.1, **call)
    monkeypatch.setattr(engines, "wants_gpu", lambda *_: True)
    assert relative(solve(u0, equation, 0.1, **call).u, native.u) < how.get("tolerance", 1e-13)


@pytest.mark.parametrize("shape", [(8,), (6, 8), (4, 5, 6), (4, 6, 5)])
def test_a_real_transform_is_given_only_what_a_real_field_has(shape, monkeypatch):
    box, rng = Box.collocated(shape, True), np.random.default_rng(0)
    c = rng.normal(size=(1, box.size, 2)) @ [1, 1j]
    name = f"irfft{len(shape)}d" if shape[1:] else "irfft"
    transform, axes = getattr(tf.signal, name), range(1, len(shape) + 1)

    def checked(modes, points):
        again = np.fft.rfftn(np.fft.irfftn(modes, points, axes), axes=axes)
        assert relative(modes, again) < 1e-14
        return transform(modes, points)

    monkeypatch.setattr(tf.signal, name, checked)
    assert relative(box.to_physical(tf.constant(c), shape), box.to_physical(c, shape)) < 1e-14


@pytest.mark.parametrize("shape", [(6, 8), (4, 6, 8), (6, 4, 5)])
def test_the_gradient_of_a_real_field_in_more_dimensions(shape):
    stepper = Stepper("u_t + u*u_x = laplacian(u)/9", shape, 0.05, length=(6,) * len(shape))
    u, way, weights = np.random.default_rng(1).normal(size=(3, *shape))

    def loss(u):
        return tf.reduce_sum(weights * stepper(u) ** 2)

    with tf.GradientTape() as tape:
        tape.watch(start := tf.constant(u))
        value = loss(start)
    slope = float(loss(u + 1e-5 * way) - loss(u - 1e-5 * way)) / 2e-5
    assert np.sum(tape.gradient(value, start) * way) == pytest.approx(slope, rel=1e-7)
