"""Tables, text parameters, `at`, `mod` and `floor`, and the tangents that dual numbers carry."""

import numpy as np
import pytest

from hinlri_tf import AccuracyWarning, initial_field, solve, stationary
from hinlri_tf.api.arguments import problem_in
from hinlri_tf.engines.native.program import Program, Row
from hinlri_tf.language.functions import FUNCTIONS, OF_REALS, arguments
from hinlri_tf.spectral.tangents import Dual, tangents_of
from tests.helpers import points, relative

BOX = {"length": 30, "origin": -15, "periodic": True}
Z = np.linspace(-20, 20, 4001)


@pytest.mark.parametrize(
    ("equation", "argument", "formula", "values"),
    [
        ("i*u_t + u_xx/2 + {}*u = 0", "abs(u)^2", "sin({})", np.sin(Z)),
        ("i*u_t + u_xx/2 = {}*u", "x", "(1 - 0.1*i)*sech({})", (1 - 0.1j) / np.cosh(Z)),
        ("u_t + u_xxx + u*u_x = {}*sech(x)", "3*t", "cos({})", np.cos(Z)),
        ("u_t + u_xxx + dx({}) = 0", "u", "tanh({})", np.tanh(Z)),
    ],
)
def test_a_table_stands_for_its_formula(equation, argument, formula, values):
    call = {"num_points": 256, "tolerance": 1e-7, **BOX}
    found = solve(
        "sech(x)", equation.format(f"f({argument})"), functions={"f": (Z, values)}, **call
    )
    exact = solve("sech(x)", equation.format(formula.format(argument)), **call)
    assert found.u.dtype == exact.u.dtype and relative(found.u, exact.u) < 1e-6


def test_a_brief_pulse_in_a_long_record_is_not_stepped_over():
    t = np.linspace(0, 1, 200001)
    record = {"f": (t, np.exp(-(((t - 0.3712) / 3e-5) ** 2)) / 3e-5 / np.sqrt(np.pi))}
    found = solve("1 + 0*x", "u_t = u_xx + f(t)", functions=record, num_points=8, tolerance=1e-4)
    assert found.u[-1] == pytest.approx(2, abs=1e-3)


def test_a_run_that_leaves_a_table_is_warned():
    with pytest.warns(AccuracyWarning, match=r"f is called with values from 0 to 2, but its table"):
        solve("cos(x)", "u_t = u_xx + f(t)", 2, functions={"f": ([0, 1], [0, 1])})


@pytest.mark.parametrize(
    ("equation", "table", "message"),
    [
        ("u_t = f(u, u_x)", (Z, Z), "f takes one argument"),
        ("u_t = i*f(u)", (Z, Z), "f needs real values"),
        ("u_t = f(u)", np.sin, "must be a table"),
        ("u_t = f(u)", (Z, Z * np.nan), "finite numbers"),
    ],
)
def test_a_wrong_function_is_refused(equation, table, message):
    with pytest.raises(ValueError, match=message):
        solve("cos(x)", equation, functions={"f": table})


def test_a_file_is_not_resumed_with_another_table(tmp_path):
    call = {"output": tmp_path / "a.nc", "dt": 0.1, "num_points": 16}
    solve("cos(x)", "u_t = f(u)", functions={"f": (Z, -Z)}, **call)
    with pytest.raises(ValueError, match="function f"):
        solve("cos(x)", "u_t = f(u)", functions={"f": (Z, -2 * Z)}, **call)


def test_a_parameter_may_be_a_formula():
    named = {"V": "w*x^2/2", "w": "2 + 2", "xV": 0.0}
    call = {"observe": {"V": "integral(V*abs(u)^2)"}, "parameters": named, **BOX}
    found = solve("exp(-V/2)", "i*u_t + u_xx/2 = V*u + xV", tolerance=1e-7, **call)
    assert relative(found.u[-1], np.exp(-(found.x**2) - 1j)) < 1e-6
    assert found.observed["V"] == pytest.approx(np.sqrt(np.pi / 2) / 2)
    state = stationary("exp(-x^2)", "i*u_t + u_xx/2 = V*u", mass=1, parameters=named, **BOX)
    assert state.frequency == pytest.approx(1)


@pytest.mark.parametrize(
    ("named", "message"),
    [({"a": "b", "b": "a"}, "refer to themselves"), ({"a": "1) + (2"}, "parameter a")],
)
def test_a_wrong_formula_of_a_parameter_is_refused(named, message):
    with pytest.raises(ValueError, match=message):
        solve("cos(x)", "u_t = a*u_xx", parameters=named)


@pytest.mark.parametrize("count", [15, 16])
def test_a_value_at_a_point_is_interpolated(count):
    gauges = {"a": "at(u, 1.234)", "b": "at(x*u_x^2, 1 + t)", "c": "at(u, 0)"}
    call = {"num_points": count, "observe": gauges, "observe_times": 60, "tolerance": 1e-9}
    found = solve("sin(7*x)", "u_t + u_x = 0", **call)
    t = found.observed_t
    exact = {"a": np.sin(7 * (1.234 - t)), "b": (1 + t) * 49 * np.cos(7) ** 2, "c": -np.sin(7 * t)}
    for name, values in exact.items():
        np.testing.assert_allclose(found.observed[name], values, atol=1e-10)
        assert found.observed_error[name] < 1e-6


def test_a_value_at_a_point_in_two_dimensions():
    call = {"length": (2 * np.pi,) * 2, "num_points": (8, 12), "observe": {"a": "at(u, 1, 2)"}}
    found = solve("exp(i*(x - 3*y))", "u_t = i*u", dt=0.5, **call)
    np.testing.assert_allclose(found.observed["a"], np.exp([-5j, -4j]))
    with pytest.raises(ValueError, match="at is for observables"):
        solve("cos(x)", "u_t = at(u, 1)")


@pytest.mark.parametrize(("drive", "area"), [("floor(3*t - 1)", 7 / 6), ("mod(-t, 0.4)", 0.315)])
def test_the_jumps_of_floor_and_mod_are_followed(drive, area):
    found = solve("1 + 0*x", f"u_t = u_xx + {drive}", 1.5, num_points=8, tolerance=1e-7)
    assert found.u[-1] == pytest.approx(1 + area, abs=1e-6)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_carries_its_derivative(name):
    z = 0.3 + points(8, 0.5)[None] + (name == "acosh")
    for x, dx in [(z, 0.7)] + ([] if name in OF_REALS else [(z + 0.2j, 0.7 - 0.4j)]):

        def f(x):
            return FUNCTIONS[name](*(x, 1.3 - x * x * 2.1)[: arguments(name)])

        found = tangents_of(f(Dual(x, {0: dx}))).get(0, 0 * x)
        np.testing.assert_allclose(found, (f(x + 1e-6 * dx) - f(x - 1e-6 * dx)) / 2e-6, atol=1e-7)


def test_a_recorded_nonlinear_term_carries_its_derivative():
    call = {"u0": "exp(i*x)*cos(y)", "length": (2 * np.pi,) * 2, "num_points": (8, 8)}
    equation = "i*u_t = f(abs(u)^2)*u_x + conj(u)/(2 + laplacian(abs(u)^2)^2)"
    problem = problem_in({"equation": equation, "functions": {"f": (Z, np.sin(Z))}, **call})
    c, grid = problem.state, problem.grid
    change = 0.1 * np.exp(1j * np.arange(grid.size) ** 1.5)[None]

    def tangent(c, change):
        return [problem.equation.nonlinear(grid, Dual(c, {0: change})).tangents[0]]

    (found,) = Program(tangent, [Row(grid.size, True)] * 2)(c, change)
    after, before = (problem.equation.nonlinear(grid, c + h * change) for h in (1e-7, -1e-7))
    assert relative(found, (after - before) / 2e-7) < 1e-6


def test_a_run_that_leaves_a_table_and_comes_back_is_warned():
    call = {"u0": {"u": "0", "u_t": "2*cos(x)"}, "equation": "u_tt = u_xx - f(u)", "num_points": 16}
    call |= {"t_final": np.pi, "dt": 0.05, "periodic": True}
    solve(**call, functions={"f": ([-3, 3], [0, 0])})
    with pytest.warns(AccuracyWarning, match="between the saved times, f is called beyond"):
        solve(**call, functions={"f": ([-1, 1], [0, 0])})


@pytest.mark.filterwarnings("ignore:the grid of")
@pytest.mark.parametrize("method", ["midpoint", "hinlri"])
def test_a_function_sits_in_the_low_regularity_step(method):
    z, u0 = np.linspace(-9, 9, 200), initial_field("rough", "kdv", 128)
    call = {"u0": u0, "equation": "u_t + u*u_x + u_xxx/6 = f(u)", "t_final": 0.5}
    call["functions"] = {"f": (z, -0.3 * np.tanh(z))}
    exact = solve(**call, dt=5e-5, method="lawson4").u[-1]
    ours, classical = (solve(**call, dt=0.0075, method=x).u[-1] for x in (method, "krogstad"))
    assert relative(ours, exact) < relative(classical, exact) / 10
