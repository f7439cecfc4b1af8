"""Every scheme against its order, and against errors found by an independent implementation."""

import functools

import numpy as np
import pytest
import scipy.integrate
import tensorflow as tf

from hinlri_tf.equations import EQUATIONS
from hinlri_tf.model.config import HEADS
from hinlri_tf.running.rollout import distance, rollout
from hinlri_tf.schemes import SCHEMES, Scheme
from hinlri_tf.schemes.midpoint import Iteration
from hinlri_tf.studies.paper.ablation import AS_PRINTED, NO_SHIFT
from tests.helpers import ROOT, coefficients, perturbed_model, relative

# Mean errors on tests/reference at T = 1, for steps 2^-4, 2^-6, 2^-8 and so on.
ROWS = {
    ("kdv", "midpoint"): [1.9e-3, 3.8e-4, 6.9e-5, 2.6e-5, 3.9e-6],
    ("kdv", "no_shift"): [6.3e-3, 2.3e-3, 9.6e-4],
    ("kdv", "res1"): [3.8e-2, 2.9e-2, 2.3e-2, 1.6e-2],
    ("kdv", "as_printed"): [9.3e-2, 4.4e-2, 3.0e-2],
    ("kdv", "elri2"): [1.1e-3, 3.2e-4, 2.2e-4],
    ("kdv", "ulri"): [6.2e-3, 3.5e-3, 1.8e-3],
    ("cnls", "midpoint"): [3.7e-3, 9.3e-4, 3.3e-4, 5.6e-5],
    ("cnls", "no_iteration"): [4.4e-3, 1.2e-3, 3.9e-4],
    ("cnls", "no_shift"): [5.7e-2, 3.1e-2, 1.5e-2],
    ("cnls", "res1"): [1.1e-1, 6.2e-2, 3.3e-2, 1.6e-2],
    ("cnls", "bs22"): [8.1e-2, 4.4e-2, 2.1e-2],
    ("cnls", "strang"): [2.8e-2, 8.8e-3, 3.1e-3, 7.0e-4],
    ("qnls", "midpoint"): [2.6e-4, 1.7e-5, 1.1e-6, 6.7e-8, 4.0e-9],
    ("qnls", "res1"): [8.1e-3, 2.0e-3, 5.1e-4, 1.3e-4],
    ("qnls", "strang"): [3.3e-2, 8.3e-3, 2.1e-3, 3.3e-4],
}
VARIANTS = {
    "no_shift": NO_SHIFT,
    "as_printed": AS_PRINTED,
    "no_iteration": Scheme("no_iteration", Iteration(iterations=0).build, order=1),
}


@pytest.mark.parametrize(("name", "method"), ROWS)
def test_errors_on_the_reference_fields(name, method):
    equation = EQUATIONS[name]
    grid, stored = equation.grid(1024), np.load(ROOT / "tests" / "reference" / f"{name}.npz")
    c0, c1 = (grid.to_spectral(stored[key]) for key in ("u0", "u1"))
    advance = functools.partial(rollout, equation, grid, {**SCHEMES, **VARIANTS}[method])
    counts = [16 * 4**i for i in range(len(ROWS[name, method]))]
    errors = [distance(grid, advance(c0, 1 / n, n), c1).mean() for n in counts]
    np.testing.assert_allclose(errors, ROWS[name, method], rtol=0.1)


@pytest.mark.parametrize("name", EQUATIONS)
def test_every_engine_takes_the_same_step(name):
    equation = EQUATIONS[name]
    grid, tau = equation.grid(45), np.array([[0.03], [0.01]])
    c = coefficients(grid, 2, mean=0.2)
    model = perturbed_model(name, heads=HEADS, basis="learned", latent_modes=16)
    for scheme in (model.scheme, *(s for s in SCHEMES.values() if s.supports(equation))):
        plain = scheme.build(equation, grid, tau)(c)
        tensor = scheme.build(equation, grid, tf.constant(tau))(tf.constant(c))
        assert isinstance(plain, np.ndarray) and tf.is_tensor(tensor), scheme.name
        assert relative(tensor, plain) < 1e-13, scheme.name
        assert relative(rollout(equation, grid, scheme, c, tau, 1), plain) < 1e-13, scheme.name


@functools.cache
def smooth_problem(name):
    """A smooth field and its solution at t = 1/4, from SciPy on the equation as written."""
    x, k = np.arange(32) * np.pi / 16, np.fft.fftfreq(32, 1 / 32)
    u0 = 0.4 * np.cos(x) + (0.1 * np.sin(2 * x) if name == "kdv" else 0.3j + 0.2 * np.exp(2j * x))

    def slope(t, u):
        def derivative(order):
            return np.fft.ifft((1j * k) ** order * np.fft.fft(u))

        if name == "kdv":
            return -(derivative(3) / 6 + u * derivative(1)).real
        return 1j * (derivative(2) + (u * u if name == "qnls" else -(abs(u) ** 2) * u))

    u1 = scipy.integrate.solve_ivp(slope, (0, 0.25), u0, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    return [EQUATIONS[name].grid(32).to_spectral(u[None]) for u in (u0, u1)]


CASES = [(name, s.name) for s in SCHEMES.values() for name, e in EQUATIONS.items() if s.supports(e)]


@pytest.mark.parametrize(("name", "method"), CASES)
def test_order_on_smooth_data(name, method):
    equation, scheme = EQUATIONS[name], SCHEMES[method]
    grid, (c0, c1) = equation.grid(32), smooth_problem(name)
    counts = (16, 32) if method == "filtered" else (8, 16)
    errors = [
        distance(grid, rollout(equation, grid, scheme, c0, 0.25 / n, n), c1)[0] for n in counts
    ]
    # ULRI declares the order of its quadratic NLS form. Its KdV form has one more.
    order = scheme.order + ((name, method) == ("kdv", "ulri"))
    # Two methods were made to have a small leading error, so the next term shows at these steps.
    excess = 2 if method in ("lawson5", "split4") else 0.25
    assert order - 0.25 <= np.log2(errors[0] / errors[1]) <= order + excess
