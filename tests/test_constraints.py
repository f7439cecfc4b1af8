"""Integrals, constraints, and operators on a time derivative that vanish for some modes."""

import numpy as np
import pytest
import scipy.integrate

from hinlri_tf import AccuracyWarning, Stepper, load, solve
from tests.helpers import points, relative

SQUARE = {"length": (2 * np.pi, 2 * np.pi), "periodic": True}
X, Y = np.meshgrid(points(32), points(32), indexing="ij")
POISSON = ["i*u_t + laplacian(u)/2 = V*u", "laplacian(V) = abs(u)^2"]
VORTICITY = ["w_t + a*w_x + b*w_y = 0.1*laplacian(w)", "a = p_y", "b = -p_x", "laplacian(p) = -w"]
KP = "(u_t + 6*u*u_x + u_xxx)_x + 3*u_yy = 0"
GAIN = "u_t = i*u_xx/2 + g/(1 + integral(abs(u)^2))*u"


def test_schrodinger_poisson_splits_and_follows_an_exact_wave():
    # With V = -2 cos(x) and a source that makes it so, a Bloch-like product only turns.
    formulas = ["i*u_t + u_xx/2 = (V + W)*u", "V_xx = abs(u)^2"]
    x = points(64)
    u0 = np.sqrt(2 + np.cos(x))
    curvature = -np.cos(x) / (2 * u0**2) - np.sin(x) ** 2 / (4 * u0**4)
    found = solve(u0, formulas, 2, tolerance=1e-8, parameters={"W": np.cos(x) + curvature / 2 + 3})
    assert found.method == "split4" and relative(found.u[-1], u0 * np.exp(-6j)) < 1e-8
    assert found.fields["V"].dtype == float and relative(found.fields["V"][-1], -np.cos(x)) < 1e-7
    assert found.mass_drift.max() < 1e-12


def test_vorticity_is_carried_and_decays():
    # A uniform stream is no part of a periodic stream function, and is added as on paper.
    formulas = [VORTICITY[0].replace("a*w_x", "(a + 1)*w_x"), *VORTICITY[1:]]
    found = solve({"w": "cos(3*x + 4*y) + sin(5*y)"}, formulas, 0.5, tolerance=1e-9, **SQUARE)
    x, y = np.meshgrid(found.x - 0.5, found.y, indexing="ij")
    exact = (np.cos(3 * x + 4 * y) + np.sin(5 * y)) * np.exp(-1.25)
    assert (
        relative(found.u[-1], exact) < 1e-9 and relative(found.fields["p"][-1], exact / 25) < 1e-9
    )
    assert list(found.fields) == ["w", "p", "a", "b"]


def test_the_rate_of_change_of_vorticity():
    start = solve(np.cos(X) + np.cos(2 * Y), VORTICITY, 1e-6, 1e-6, **SQUARE).u
    rate = 1.5 * np.sin(X) * np.sin(2 * Y) - 0.1 * np.cos(X) - 0.4 * np.cos(2 * Y)
    assert relative((start[1] - start[0]) / 1e-6, rate) < 1e-5


def test_a_slanted_soliton_of_kp():
    box = {"length": (40, 40), "origin": (-20, -20), "num_points": (160, 160), "periodic": True}
    x, y = np.meshgrid(*[points(160, 40) - 20] * 2, indexing="ij")

    def exact(t):
        return 0.5 / np.cosh(((x + y - 4 * t + 20) % 40 - 20) / 2) ** 2

    assert relative(solve(exact(0), KP, 0.3, tolerance=1e-6, **box).u[-1], exact(0.3)) < 1e-6


def test_modes_that_the_equation_does_not_allow_keep_their_values_with_a_warning():
    with pytest.warns(AccuracyWarning, match="does not allow those"):
        found = solve(np.cos(X) / 9 + np.cos(Y), KP, 0.01, 0.001, **SQUARE)
    assert relative(found.u[-1].mean(0), np.cos(Y[0])) < 1e-13


def test_a_line_soliton_of_davey_stewartson():
    formulas = ["i*u_t + u_xx + u_yy + (abs(u)^2 + p_x)*u = 0", "p_xx + p_yy = (abs(u)^2)_x"]
    box = {"length": (50, 4), "origin": (-25, 0), "num_points": (384, 4), "periodic": True}
    found = solve("sech(x)*exp(i*pi*y/2)", formulas, 0.5, tolerance=1e-7, **box)
    turn = 1 - np.pi**2 / 4 - 2 / 50  # The last is from the mean, which p_x lacks.
    assert relative(found.u[-1], found.u[0] * np.exp(0.5j * turn)) < 1e-7


def test_saturable_gain():
    box = {"length": 60, "origin": -30, "parameters": {"g": 0.7}}
    found = solve("exp(-x^2)/sqrt(integral(exp(-2*x^2)))", GAIN, 2, tolerance=1e-8, **box)
    how = {"rtol": 1e-12, "atol": 1e-12}
    energy = scipy.integrate.solve_ivp(lambda t, e: 1.4 * e / (1 + e), (0, 2), [1.0], **how).y[
        0, -1
    ]
    spread = np.exp(-(found.x**2) / (1 + 4j)) / np.sqrt(1 + 4j) / (np.pi / 2) ** 0.25
    assert relative(found.u[-1], np.sqrt(energy) * spread) < 1e-8


@pytest.mark.parametrize(
    ("equation", "u0"),
    [
        (POISSON, np.exp(1j * np.cos(X)) + np.sin(Y)),
        (KP, np.cos(X + Y) / 3),
        ("u_t = atan(u)*mean(u^2) - max(u, 0.2)_y + integral(sin(x)^2)*erf(u)", np.cos(X - Y)),
    ],
)
@pytest.mark.filterwarnings("ignore::hinlri_tf.AccuracyWarning")
def test_tensorflow_takes_the_same_steps(equation, u0):
    stepper = Stepper(equation, (32, 32), 0.01, length=SQUARE["length"])
    assert relative(stepper(u0, 2), solve(u0, equation, 0.02, 0.01, **SQUARE).u[-1]) < 1e-13


@pytest.mark.parametrize("name", ["run.nc", "run.npz"])
def test_a_defined_field_is_stored_and_needs_no_initial_value(name, tmp_path):
    formulas = ["n = abs(u)^2", "i*u_t + u_xx = n*u"]
    solve("1 + cos(x)/2", formulas, 0.2, 0.1, num_points=32, snapshots=3, output=tmp_path / name)
    stored = load(tmp_path / name)
    assert relative(stored.fields["n"], abs(stored.u) ** 2) < 1e-14 and stored.mass_drift.size == 3
    assert solve(tmp_path / name, formulas, 0.3, 0.1).fields["n"].shape == (2, 32)


def test_a_users_own_names_keep_their_meaning():
    own = {"parameters": {"mean": 2.0, "max": 0.5}, "operators": {"integral": lambda k: -(k**2)}}
    found = solve({"angle": "cos(x)"}, "angle_t = integral(angle) - mean*max*angle", **own)
    assert relative(found.u[-1], np.exp(-2) * np.cos(found.x)) < 1e-12


def test_observing_a_defined_derivative_gives_its_error():
    formulas = ["i*u_t + u_xx/2 + abs(u)^2*u = 0", "V = dx(u, 4)"]
    found = solve("sech(x)", formulas, length=60, origin=-30, observe={"V": "at(V, 0)"})
    error = np.abs(found.observed["V"] - 5 * np.exp(0.5j * found.observed_t)).max()
    assert error < 3 * found.observed_error["V"] < 0.1
