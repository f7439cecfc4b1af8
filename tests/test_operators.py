"""Tables, multipliers with a limit, faint damping, and fields that constraints define together."""

import numpy as np
import pytest

from hinlri_tf import AccuracyWarning, Stepper, solve
from hinlri_tf.language.tables import Tabulated
from tests.helpers import points, relative

SQUARE = {"length": (2 * np.pi, 2 * np.pi), "periodic": True}
X, Y = np.meshgrid(points(32), points(32), indexing="ij")
FLOW = [f"{a}_t + u*{a}_x + v*{a}_y + p_{b} = 0.1*laplacian({a})" for a, b in ("ux", "vy")]


def test_a_table_of_a_parabola_gives_the_exact_soliton():
    k, box = np.arange(-60, 60.1, 0.5), {"length": 50, "origin": -25, "num_points": 512}
    formula = "u_t = D(u) + i*abs(u)^2*u"
    found = solve("sech(x)", formula, 2, tolerance=1e-8, operators={"D": (k, -0.5j * k**2)}, **box)
    assert relative(found.u[-1], np.exp(1j) / np.cosh(found.x)) < 1e-8


@pytest.mark.parametrize(
    "function",
    [np.abs, np.sign, lambda k: np.abs(k - 0.1), lambda k: 1.0 * (np.abs(k) < 0.3), np.floor],
)
@pytest.mark.parametrize("k", [np.linspace(-5, 5, 41), np.array([-9, -2, -1, 1, 2, 9])])
def test_jumps_and_kinks_stay_straight(function, k):
    between = np.linspace(-10, 10, 1001)
    found = Tabulated.of((k, function(k)))(between)
    np.testing.assert_allclose(found, np.interp(between, k, function(k)), atol=1e-13)


def test_a_table_is_curved_on_both_sides_of_a_jump():
    k = np.sort(np.random.default_rng(0).uniform(-0.03, 0.03, 101) + np.linspace(-5, 5, 101))
    between = np.append(np.linspace(-4.9, 0.9, 300), np.linspace(1.2, 4.9, 300))

    def function(k):
        return np.cos(k) + 1j * k**3 + (k > 1.05)

    assert np.abs(Tabulated.of((k, function(k)))(between) - function(between)).max() < 2e-5


@pytest.mark.parametrize(
    ("function", "limit", "length"),
    [
        (lambda k: np.sqrt(np.tanh(k) / k), 1, 80),
        (lambda k: (1 - np.cos(k)) / k**2, 0.5, 300),
        (lambda k: np.abs(k) / np.tanh(30 * np.abs(k)) + np.abs(k), 1 / 30, 6),
        (lambda k: k / np.tanh(k) - 1, 0, 50),
        (lambda a, b: np.tanh(np.hypot(a, b)) / np.hypot(a, b), 1, (9, 20)),
    ],
)
def test_an_operator_takes_its_limit_where_it_is_0_over_0(function, limit, length):
    found = solve("1", "u_t = W(u)", operators={"W": function}, length=length, num_points=16)
    assert found.u[-1] == pytest.approx(np.exp(limit), rel=1e-8)


@pytest.mark.parametrize("function", [lambda a, b: a**2 / (a**2 + b**2), lambda a, b: a / abs(a)])
def test_an_operator_with_no_limit_is_refused(function):
    with pytest.raises(ValueError, match="no limit"):
        solve("1", "u_t = W(u)", operators={"W": function}, **SQUARE)


@pytest.mark.parametrize("frequency", [1e13, 1e17])
def test_a_faint_damping_of_coupled_fields_is_kept(frequency):
    pair = [f"{a}_t = i*w*{b} - {rate}*{a}" for a, b, rate in (("u", "v", 0.1), ("v", "u", 0.3))]
    call = {"parameters": {"w": frequency}, "num_points": 8}
    found = solve({"u": "1", "v": "1"}, pair, 2, **call)
    assert abs(found.u[-1]) == pytest.approx(np.exp(-0.4), rel=1e-9)
    found = solve({"u": "1", "u_t": "i*w"}, "u_tt + 0.2*u_t + w^2*u = 0", 2, **call)
    assert abs(found.u[-1]) == pytest.approx(np.exp(-0.2), rel=1e-9)


def test_two_layers_define_their_stream_functions_together():
    formulas = [f"q{n}_t + p{n}_x*q{n}_y - p{n}_y*q{n}_x + p{n}_x = 0" for n in "12"]
    formulas += [f"q{a} = laplacian(p{a}) + 3*(p{b} - p{a})" for a, b in ("12", "21")]
    start = {"q1": np.cos(X + 2 * Y) + 0.6, "q2": -0.6 + 0 * X}
    found = solve(start, formulas, 2, tolerance=1e-9, **SQUARE).fields
    barotropic, baroclinic = (np.cos(X + 2 * Y + 2 / rate) / rate / 2 for rate in (5, 11))
    assert relative(found["p1"][-1], -barotropic - baroclinic - 0.1) < 1e-9
    assert relative(found["p2"][-1], -barotropic + baroclinic + 0.1) < 1e-9


def test_a_pressure_keeps_a_flow_free_of_divergence():
    vortex = {"u": 1 + np.sin(X) * np.cos(Y), "v": -np.cos(X) * np.sin(Y)}
    found = solve(vortex, [*FLOW, "u_x + v_y = 0"], 1, tolerance=1e-9, **SQUARE).fields
    assert relative(found["u"][-1], 1 + np.sin(X - 1) * np.cos(Y) * np.exp(-0.2)) < 1e-9
    assert relative(found["p"][-1], (np.cos(2 * X - 2) + np.cos(2 * Y)) * np.exp(-0.4) / 4) < 1e-8
    with pytest.warns(AccuracyWarning, match="do not meet u_x"):
        solve(vortex | {"v": 0 * X}, [*FLOW, "u_x + v_y = 0"], 0.1, 0.1, **SQUARE)
    with pytest.raises(ValueError, match="must be linear"):
        solve(vortex, [*FLOW, "u^2 + v^2 = 1"], **SQUARE)


@pytest.mark.parametrize(
    ("values", "meant"), [([1, 2, 3], "several runs"), (np.arange(600) / 600, "record in time")]
)
def test_an_array_that_fits_no_grid_draws_a_warning(values, meant):
    with pytest.warns(AccuracyWarning, match=meant):
        solve(np.ones((3, 64)), "u_t = -a*u", 1e-3, 1e-3, parameters={"a": values}, periodic=True)


def test_a_stepper_warns_if_a_formula_with_t_has_no_start():
    stepper = Stepper("u_t = t", 8, 1.0)
    assert stepper(np.zeros(8), start=2.0).numpy() == pytest.approx(2.5)
    with pytest.warns(AccuracyWarning, match="start"):
        stepper(np.zeros(8))


@pytest.mark.parametrize("term", ["abs(u)*u", "abs(u)^2*u", "cos(t)*u_xx", "sin(abs(u))*u"])
@pytest.mark.parametrize("how", [{}, {"dt": 0.1}, {"num_points": 32}])
def test_a_run_of_no_length_gives_the_initial_field(term, how):
    found = solve("cos(x)", f"i*u_t + u_xx + {term} = 0", 0, observe={"a": "max(abs(u))"}, **how)
    assert relative(found.u[-1], np.cos(found.x)) < 1e-15
    assert found.observed["a"] == pytest.approx(1)
