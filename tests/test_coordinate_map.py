"""A highest derivative whose coefficient varies in x."""

import numpy as np
import pytest
import scipy.integrate

from hinlri_tf import Stepper, initial_field, solve
from hinlri_tf.equations import coordinate_map, system_of
from hinlri_tf.spectral import values_at
from tests.helpers import points, relative

pytestmark = pytest.mark.filterwarnings("ignore::hinlri_tf.AccuracyWarning")

KDV = "u_t + (1 + 0.1*sin(x))*u_xxx/6 + u*u_x = 0"
X = points(64)


def d(u, order=1):
    return np.fft.ifft((1j * np.fft.fftfreq(u.size, 1 / u.size)) ** order * np.fft.fft(u))


@pytest.mark.parametrize(
    ("equation", "u0", "rate"),
    [
        (KDV, np.cos(X), lambda t, u: -(1 + 0.1 * np.sin(X)) * d(u, 3) / 6 - u * d(u)),
        (
            "i*u_t + dx((2 + cos(x))*u_x) + abs(u)^2*u = 0",
            np.exp(1j * np.sin(X)),
            lambda t, u: 1j * (d((2 + np.cos(X)) * d(u)) + abs(u) ** 2 * u),
        ),
        (
            "i*u_t + c*u_xx + i*sin(x)*u_x + c*u/(1 + abs(u)^2) = cos(t)*sin(x)",
            np.exp(1j * np.sin(X)),
            lambda t, u: (
                1j * (1 + 0.3 * np.cos(2 * X)) * (d(u, 2) + u / (1 + abs(u) ** 2))
                - np.sin(X) * (d(u) + 1j * np.cos(t))
            ),
        ),
        (
            "u_t = exp(sin(x))*laplacian(u) - tanh(u)",
            np.cos(X) / 2,
            lambda t, u: np.exp(np.sin(X)) * d(u, 2) - np.tanh(u),
        ),
    ],
)
def test_it_solves_the_equation_as_typed(equation, u0, rate):
    how = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-13}
    exact = scipy.integrate.solve_ivp(rate, (0, 0.1), u0 + 0j, **how).y[:, -1]
    parameters = {"c": 1 + 0.3 * np.cos(2 * X)}
    found = solve(u0, equation, 0.1, tolerance=1e-9, parameters=parameters, snapshots=50)
    assert relative(found.u[-1], exact) < 2e-9 and np.isrealobj(found.u) == np.isrealobj(u0)


def test_a_string_of_varying_tension_takes_long_steps_on_a_fine_grid():
    string, u0 = "u_tt = (1 + sin(x)/2)^2*u_xx", {"u": "cos(x)", "u_t": "0"}
    fine = solve(u0, string, dt=0.05, num_points=2048)
    assert relative(fine.u[-1, ::32], solve(u0, string, tolerance=1e-8, num_points=64).u[-1]) < 1e-6


def test_the_mass_is_reported_only_where_it_is_kept():
    kept = solve("1 + cos(x)", "i*u_t + dx((2 + cos(x))*u_x) = abs(u)^2*u")
    assert kept.method == "split4" and kept.mass_drift.max() < 1e-10 and kept.grid_error < 1e-4
    assert solve("1 + cos(x)", "i*u_t + (2 + cos(x))*u_xx = abs(u)^2*u").mass_drift is None


def test_rough_data_beats_the_papers_figure_tenfold():
    u0 = initial_field("rough", "kdv", 128, seed=2)
    truth = solve(u0, KDV, dt=2**-16, method="lawson4").u[-1]
    assert relative(solve(u0, KDV, dt=2**-8, method="midpoint").u[-1], truth) < 1.65e-4
    assert relative(solve(u0, KDV, dt=2**-6, method="hinlri").u[-1], truth) < 1.65e-4


def test_a_stepper_takes_the_same_steps():
    assert (
        relative(Stepper(KDV, 64, 0.1)(np.cos(X), 2), solve(np.cos(X), KDV, 0.2, 0.1).u[-1]) < 1e-13
    )


@pytest.mark.parametrize(
    "equation",
    [
        "u_t = sin(x)*u_xxx",
        "u_t = (2 + sign(sin(x)))*u_xx",
        "u_t = (1 + x)*u_xx",
        "u_t = (2 + sin(x - t))*u_xx",
        "u_t = u_xxx + sin(x)*u_xx",
        "u_t - u_xxt = (2 + sin(x))*u_xxx",
        "u_t = (2 + sin(x))*u_xxx + hilbert(u)",
        ["u_t = (2 + sin(x))*u_xx + v", "v_t = v_xx - u"],
    ],
)
def test_there_is_no_chart_where_none_would_even_it_out(equation):
    assert coordinate_map.of(system_of(equation)) is None


def test_values_between_the_points():
    places = np.random.default_rng(0).uniform(-1, 2, 50)
    for wave in (np.cos, lambda x: np.exp(-1j * x)):
        assert relative(values_at(wave(31 * X), places), wave(62 * np.pi * places)) < 1e-12
