"""The FFT forms of J and theta against their defining sums."""

import itertools

import mpmath
import numpy as np
import pytest
import tensorflow as tf

from hinlri_tf import spectral
from hinlri_tf.equations import CANONICAL
from hinlri_tf.model.fixed_scale.terms import DEFECTS
from hinlri_tf.schemes import forms
from hinlri_tf.schemes.forms import Stage
from tests.helpers import coefficients, relative

STEPS = [0.3, 2.0**-6, 2.0**-16, 2.0**-30]


def tensor(x):
    return tf.constant(x, tf.float64)


def phi1(x):
    return np.exp(0.5j * x) * np.sinc(x / (2 * np.pi))


def modes(grid, c):
    table = {int(k): value for k, value in zip(grid.k, c, strict=True)}
    return {**{-k: np.conj(v) for k, v in table.items()}, **table} if grid.real else table


def direct_increment(equation, grid, c, tau):
    c, b = modes(grid, c), equation.traits.nonlinearity
    if equation.name == "cnls":
        v = {
            p: sum(phi1(-2 * tau * m * p) * np.conj(c[m]) * c[m + p] for m in c if m + p in c)
            for p in range(-2 * grid.kmax, 2 * grid.kmax + 1)
        }
        return [
            1j * b * tau * sum(phi1(2 * tau * (k - n) * n) * v[k - n] * c[n] for n in c)
            for k in grid.k
        ]
    kernel = {
        "kdv": lambda k, m, n: -0.5j * k * phi1(-tau * k * m * n / 2),
        "qnls": lambda k, m, n: 1j * phi1(2 * tau * m * n),
    }[equation.name]
    return [
        tau * sum(kernel(k, m, k - m) * c[m] * c[k - m] for m in c if k - m in c) for k in grid.k
    ]


def direct_shift(equation, grid, c, tau):
    power = {m: abs(value) ** 2 for m, value in modes(grid, c).items()}
    if equation.name == "cnls":
        return [
            equation.traits.nonlinearity
            * tau
            * sum((1 - np.sinc(tau * m * (k - m) / np.pi) ** 2) * p for m, p in power.items())
            for k in grid.k
        ]
    return [
        sum(
            (0.5 if m == -k else 1)
            * p
            * (2 * tau / m - 4 * np.sin(tau * k * m * (k - m) / 2) / (k * m * m * (k - m)))
            for m, p in power.items()
            if k * m * (k - m) and abs(k - m) <= grid.kmax
        )
        for k in grid.k
    ]


@pytest.mark.parametrize(
    ("key", "n", "tau"), list(itertools.product(CANONICAL, [4, 15, 24], STEPS))
)
def test_increment_is_its_direct_sum(key, n, tau):
    equation = CANONICAL[key]
    grid = equation.grid(n)
    c = coefficients(grid, gamma=0, mean=0.2 - 0.1j)
    fast = forms.of(equation).increment(grid, tensor([[tau]]))(tf.constant(c))[0]
    np.testing.assert_allclose(
        fast, direct_increment(equation, grid, c[0], tau), rtol=0, atol=1e-13 * tau
    )


@pytest.mark.parametrize(
    ("key", "n", "tau"),
    list(itertools.product(["kdv", "cnls", "cnls_focusing"], [4, 15, 24], STEPS)),
)
def test_shift_is_its_direct_sum(key, n, tau):
    equation = CANONICAL[key]
    grid = equation.grid(n)
    c = coefficients(grid, gamma=0, mean=0.2 - 0.1j)
    fast = forms.of(equation).shift(grid, tensor([[tau]]))(tf.constant(c))[0]
    np.testing.assert_allclose(
        fast, direct_shift(equation, grid, c[0], tau), rtol=0, atol=1e-12 * tau
    )


@pytest.mark.parametrize("key", ["kdv", "cnls"])
def test_defect_terms_hold_no_resonance(key):
    """Averaged over the modes' phases, only the resonant part of a cubic term survives."""
    equation, tau = CANONICAL[key], tensor([[0.3]])
    grid = equation.grid(8 if equation.real else 6)
    phases = np.array(list(itertools.product(range(4), repeat=grid.size)))
    c = tf.constant(coefficients(grid, gamma=0, mean=0.2) * 1j**phases)
    filters = [tensor(np.full((1, grid.size), 0.4))] * DEFECTS[key].filters
    j, theta = forms.of(equation).increment(grid, tau)(c), forms.of(equation).shift(grid, tau)(c)
    for term in DEFECTS[key].build(equation, grid, grid, tau, filters)(Stage(c, c, j, j, theta)):
        assert np.abs(term).max() > 1e-6
        assert np.abs(np.mean(term * np.conj(c), axis=0)).max() < 1e-15


@pytest.mark.parametrize("order", [1, 2, 3])
def test_phi_functions(order):
    z = np.array([1e-9j, 1e-3j, 0.99j, 1.01j, -7j, 300j, -0.5 + 0.2j, -40 + 3j, 2.0])
    with mpmath.workdps(60):
        exact = [complex(mpmath.hyp1f1(1, order + 1, v) / mpmath.factorial(order)) for v in z]
    np.testing.assert_allclose(spectral.phis(tf.constant(z), 3)[order], exact, rtol=1e-13)


def test_rotation_is_unitary_and_accurate():
    x = np.array([-0.03, 0.0, 1e-4, 0.02])
    assert relative(spectral.rotation(tensor(x)), np.exp(1j * x)) < 1e-15
    np.testing.assert_allclose(np.abs(spectral.rotation(tensor([3.0, 50.0]))), 1, rtol=1e-15)
