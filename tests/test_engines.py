"""The native engine against NumPy and TensorFlow, and as a guest in other programs."""

import os
import subprocess
import sys
import threading

import numpy as np
import pytest

from hinlri_tf import SolverError, engines, initial_field, solve
from hinlri_tf.engines.native.program import Program, Row
from hinlri_tf.spectral import Box, ops
from tests.helpers import ROOT, THREADS, relative

pytestmark = pytest.mark.filterwarnings("ignore:the grid of")


def noise(size):
    return np.random.default_rng(size).normal(size=(size, 2)) @ [1, 1j]


@pytest.mark.parametrize(
    "n",
    [
        2,
        4,
        5,
        6,
        10,
        16,
        18,
        30,
        50,
        64,
        75,
        96,
        144,
        270,
        640,
        750,
        1021,
        1696,
        4096,
        98,
        3 * 2**16,
    ],
)
def test_transforms(n):
    def transforms(z):
        return [ops.fft(z), ops.ifft(z), ops.rfft(ops.real(z)), ops.irfft(z[..., : n // 2 + 1], n)]

    z = noise(n)
    for native, plain in zip(Program(transforms, [Row(n, True)])(z), transforms(z), strict=True):
        assert relative(native, plain) < 2e-15


@pytest.mark.parametrize("padding", [1, 1.3, None])
@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize(
    "shape", [(6, 20), (42, 10), (4, 4, 4), (8, 12, 18), (450, 300), (50, 60, 54)]
)
def test_transforms_in_more_dimensions(shape, real, padding):
    box = Box.of(shape, real)
    box = box.padded_by(padding, shape) if padding else box
    points = box.points(2)
    c = box.to_spectral(noise(np.prod(shape)).real[None], shape)

    def square(c):
        u = box.to_physical(c, points)
        return [u, box.to_spectral(u * u, points), ops.reduce_sum(u * u, -1, keepdims=True)]

    program = Program(square, [Row(box.size, True)])
    alone, shared = program(c), program(c, threads=3)
    for native, again, plain in zip(alone, shared, square(c), strict=True):
        assert relative(native, plain) < 5e-15 and np.array_equal(native, again)


@pytest.mark.parametrize("size", [2049, 5000, 2**15 + 3])
def test_long_rows_that_overlap_are_not_overwritten(size):
    def shuffled(x, count):
        def once(x, count):
            front, back = x[..., :-7], x[..., 7:]
            x = ops.concat([ops.cos(back) + front * 0.5, 2 * x[..., :7]], -1)
            return x / ops.reduce_max(ops.absolute(x), -1, keepdims=True) + x[..., -1:], count - 1

        return [ops.while_loop(lambda x, count: count > 0, once, (x, count))[0]]

    x = noise(size).real
    (native,) = Program(shuffled, [Row(size), Row()])(x, 3, threads=2)
    assert relative(native, shuffled(x[None], 3)[0]) < 1e-14


def test_exponentials_of_any_number():
    x = np.append(np.linspace(-760, 720, 4001), [np.inf, -np.inf, np.nan, 0, 1e-20])
    (native,) = Program(lambda x: [ops.exp(x)], [Row(x.size)])(x)
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(native, np.exp(x), rtol=5e-16, atol=1e-322)


def test_one_run_is_the_same_on_any_number_of_cores():
    trap = "i*u_t + laplacian(u)/2 = (x^2 + y^2)/2*u + abs(u)^2*u"
    call = {"length": (16, 16), "origin": -8, "num_points": 192, "snapshots": 3}
    for how in ({"dt": 0.01, "method": "strang"}, {"tolerance": 1e-5}):
        one, more = (
            solve("exp(-(x - 1)^2 - 9*y^2)", trap, 0.1, workers=n, **call, **how) for n in (1, 5)
        )
        assert np.array_equal(one.u, more.u) and one.error_estimate == more.error_estimate


def test_sines_of_any_angle():
    x = np.concatenate([10.0 ** np.arange(-20, 15.1, 0.25), -np.pi / 4 * np.arange(20)])
    sine, cosine = Program(lambda x: [ops.sin(x), ops.cos(x)], [Row(x.size)])(x)
    np.testing.assert_allclose(cosine + 1j * sine, np.exp(1j * x), rtol=0, atol=1e-15)
    np.testing.assert_allclose(sine[:60], np.sin(x[:60]), rtol=3e-16)


def test_a_processor_without_fused_multiply_add(tmp_path):
    script = (
        "import llvmlite.binding as llvm, numpy as np\n"
        "from hinlri_tf.engines.native import kernels\n"
        "assert 'llvm.fma' not in str(kernels.module(4, has_fma=False))\n"
        "features = llvm.get_host_cpu_features()\n"
        "features.update({x: False for x in features if 'fma' in x or 'avx512' in x})\n"
        "llvm.get_host_cpu_features = lambda: features\n"
        "from hinlri_tf.engines.native.program import Program, Row\n"
        "from hinlri_tf.spectral import ops\n"
        "x = np.append(np.linspace(-700, 700, 999), -10.0 ** np.arange(3, 8))\n"
        "a, b = Program(lambda x: [ops.exp(x), ops.sin(x)], [Row(x.size)])(x)\n"
        "assert np.allclose(a, np.exp(x), 1e-15, 0) and np.allclose(b, np.sin(x), 0, 1e-15)"
    )
    run(script, HINLRI_CACHE=str(tmp_path))


def test_a_loop_may_exchange_its_variables():
    def fibonacci(a, b):
        return ops.while_loop(lambda a, b: b < 50, lambda a, b: (b, a + b), (a, b))

    assert Program(fibonacci, [Row(), Row()])(1, 1) == [34, 55]


@pytest.mark.parametrize(
    ("equation", "keywords"),
    [
        ("kdv", {"dt": 0.05, "conserve": True, "method": "midpoint"}),
        ("u_t + u_xx/9 + u_xxxx/99 = sin(u)", {"dt": 0.05}),
    ],
)
def test_the_engine_for_a_gpu_gives_the_same_solution(equation, keywords, monkeypatch):
    u0 = np.stack([initial_field("rough", "kdv", 32, seed=seed) for seed in range(3)])
    native = solve(u0, equation, snapshots=[0.3, 0.6, 0.7], **keywords)
    monkeypatch.setattr(engines, "wants_gpu", lambda *_: True)
    assert relative(solve(u0, equation, snapshots=[0.3, 0.6, 0.7], **keywords).u, native.u) < 1e-12


def test_the_engine_for_a_gpu_searches_and_names_a_failure(monkeypatch):
    monkeypatch.setattr(engines, "wants_gpu", lambda *_: True)
    u0 = np.array([[0.5], [-1j]]) + 1e-9 * np.cos(np.arange(8) * np.pi / 4)
    end = solve(u0, "qnls", 0.5, tolerance=1e-6, method="strang").u[:, -1]
    assert relative(end, u0 / (1 - 0.5j * u0)) < 1e-6
    with pytest.raises(SolverError, match="field 1"):
        solve(u0, "qnls", 2, 0.0037, method="strang")


def test_an_error_in_the_callback_stops_every_thread():
    def report(method, done, total):
        assert (method, total) == ("res1", 10**9) and threading.current_thread() is caller
        raise KeyboardInterrupt

    before, caller = threading.active_count(), threading.current_thread()
    with pytest.raises(KeyboardInterrupt):
        solve(
            [initial_field("rough", "kdv")] * 4,
            "kdv",
            dt=1e-9,
            method="res1",
            progress=report,
            workers=3,
        )
    assert threading.active_count() == before


def run(script, **environment):
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=ROOT,
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done.stderr


def test_kernels_are_compiled_once_and_survive_a_fork(tmp_path):
    script = (
        "import multiprocessing, sys, hinlri_tf as h\n"
        "def f(seed):\n"
        "    return h.solve([h.initial_field('rough', 'kdv', seed=seed)] * 2, 'kdv', dt=0.01)\n"
        "first = f(0)\n"
        "with multiprocessing.get_context('fork').Pool(2) as pool: again = pool.map(f, [0, 1])[0]\n"
        "assert (first.u == again.u).all() and again.mass_drift.max() < 1e-4\n"
        "assert 'tensorflow' not in sys.modules"
    )
    assert run(script, HINLRI_CACHE=str(tmp_path)).startswith("notice: compiling")
    assert run(script, HINLRI_CACHE=str(tmp_path)) == ""
    (stored,) = tmp_path.iterdir()
    stored.write_bytes(stored.read_bytes()[:-9])
    assert run(script, HINLRI_CACHE=str(tmp_path)).startswith("notice: compiling")


def test_xla_does_not_deadlock_a_pool_of_two_threads():
    script = (
        "import hinlri_tf as h, hinlri_tf.engines as e\n"
        "e.wants_gpu = lambda *_: True\n"
        "u0 = [h.initial_field('rough', 'qnls', seed=seed) for seed in range(16)]\n"
        "for _ in range(20): u = h.solve(u0, 'qnls', dt=2**-4).u\n"
        "assert u.shape == (16, 2, 1024)"
    )
    run(script, **{THREADS: "2", "XLA_FLAGS": ""})
