"""The tolerance where a formula hides something in x or in t, or a field is zero or singular."""

import math

import numpy as np
import pytest
import scipy.special

from hinlri_tf import AccuracyWarning, SolverError, solve
from hinlri_tf.spectral import interpolate, resample
from tests.helpers import points, relative

PULSE = "u_t = 0.1*u_xx + exp(-((t - 3.3)/w)^2)/w*cos(x)"
LATTICE = "i*u_t = -u_xx/2 + 2*cos(0.8*pi*x)*u + abs(u)^2*u"
PEAKON = {"u0": "exp(-abs(x))", "t_final": 3, "length": 40, "origin": -20}
PEAKON["equation"] = "u_t - u_xxt + 3*u*u_x = 2*u_x*u_xx + u*u_xxx"


@pytest.mark.parametrize("width", [0.05, 1e-7])
@pytest.mark.parametrize("method", [None, "lawson5"])
def test_a_pulse_in_time(width, method):
    call = {"parameters": {"w": width}, "snapshots": [3, 3.3, 7], "method": method}
    found = solve("cos(x)", PULSE, 10, tolerance=1e-6, **call)
    share = (1 + scipy.special.erf((found.t - 3.3) / width - width / 20)) / 2
    exact = np.exp(-found.t / 10) * (1 + math.pi**0.5 * np.exp(0.33 + width**2 / 400) * share)
    np.testing.assert_allclose(found.u[:, 0], exact, rtol=1e-6)


def test_the_time_gathers_no_round_off():
    found = solve("0", "u_t = cos(t - 1e6)", 1e6 + 1, 1e-5, t_start=1e6, num_points=4)
    np.testing.assert_allclose(found.u[-1], math.sin(1), rtol=1e-9)


def test_a_pulse_in_a_potential_backwards():
    found = solve("1", "i*u_t + u_xx = 1e4*sech(1e4*(t + 0.4))*u", -1, tolerance=1e-7)
    np.testing.assert_allclose(found.u[-1], -1, atol=1e-7)


def test_a_train_of_pulses_and_a_switch():
    train = solve("1", "u_t = exp(-(sin(t - 1)/1e-3)^2)*1e3", 20, tolerance=1e-5)
    assert train.u[-1, 0] == pytest.approx(1 + 7 * math.pi**0.5, rel=1e-5)
    switch = solve("0", "u_t = u_xx + (1 + sign(t - 0.7))*cos(x)", 2, tolerance=1e-8)
    assert switch.u[-1, 0] == pytest.approx(2 * (1 - math.exp(-1.3)), rel=1e-8)


def test_a_fixed_step_is_told_of_a_pulse():
    with pytest.warns(AccuracyWarning, match="may step over"):
        solve("cos(x)", PULSE, 10, 0.5, parameters={"w": 0.05})
    assert solve("cos(x)", PULSE, 10, 0.01, parameters={"w": 0.05}).u[-1, 0] == pytest.approx(
        1.27486, abs=1e-5
    )


def test_a_lattice_is_not_aliased_away():
    size = np.abs(solve("1", LATTICE, 1, length=100).u[-1])
    np.testing.assert_allclose([size.min(), size.max()], [0.576, 1.466], atol=1e-3)
    with pytest.warns(AccuracyWarning, match="too coarse for the formulas"):
        assert solve("1", LATTICE, 1, length=100, num_points=32).grid_error > 0.1


def test_a_fine_source_and_a_weak_lattice_in_a_trap():
    found = solve("cos(x)", "u_t = 0.001*u_xx + cos(64*x)", 1, tolerance=1e-6)
    exact = np.exp(-0.001) * np.cos(found.x) - np.expm1(-4.096) / 4.096 * np.cos(64 * found.x)
    assert relative(found.u[-1], exact) < 1e-6
    trap = "i*u_t = (x^2/2 + 0.01*cos(40*x))*u"
    found = solve("exp(-x^2)", trap, 1, length=20, origin=-10)
    exact = np.exp(-(found.x**2) * (1 + 0.5j) - 0.01j * np.cos(40 * found.x))
    assert relative(found.u[-1], exact) < 1e-4


def test_the_harmonics_of_a_high_mode():
    found = solve("cos(14*x)", "u_t = -u^3", 0.1)
    u0 = np.cos(14 * found.x)
    assert relative(found.u[-1], u0 / np.sqrt(1 + 0.2 * u0**2)) < 1e-4


def test_a_narrow_bump_and_an_axis_that_needs_few_points():
    bump, box = "1 + exp(-1e4*(x - 1.03)^2 - 3*(y - 2.01)^2)", (20, 6)
    found = solve(bump, "u_t = 1e-4*u_xx", 1, length=box, origin=(0, -1))
    x, y = np.ix_(found.x, found.y)
    exact = 1 + np.exp(-2e3 * (x - 1.03) ** 2 - 3 * (y - 2.01) ** 2) / 5**0.5
    assert relative(found.u[-1], exact) < 1e-4 and found.y.size < 100


def test_the_grid_holds_a_solution_that_is_finest_half_way():
    found = solve("1", "i*u_t = 30*pi*cos(pi*t)*cos(x)*u", 1, snapshots=3)
    assert found.x.size > 64 and relative(found.u[1], np.exp(-30j * np.cos(found.x))) < 1e-4


@pytest.mark.parametrize("height", [1e3, 1e5])
def test_a_wall_in_an_array_does_not_ring(height):
    x = points(256, 20) - 10
    call = {"length": 20, "parameters": {"V": height * (np.abs(x) > 7)}, "tolerance": 1e-6}
    found = solve(np.exp(-(x**2) / 2), "i*u_t = -u_xx/2 + V*u", 0.5, **call)
    assert relative(found.u[-1], np.exp(-(x**2) / (2 + 1j)) / np.sqrt(1 + 0.5j)) < 1e-8


def test_an_array_without_a_jump_is_its_fourier_series():
    x, fine = points(64), points(160)
    for smooth in (np.exp(np.cos(x)), (x - np.pi) ** 2, np.random.default_rng(0).normal(size=64)):
        np.testing.assert_array_equal(interpolate(smooth, (160,)), resample(smooth, (160,)))
    walled = interpolate(np.cos(x) + 1e4 * (x > 5), (160,))
    np.testing.assert_allclose(walled[20:110], np.cos(fine[20:110]), atol=1e-9)
    assert walled.min() > -1.001


@pytest.mark.parametrize(
    ("u0", "equation", "t_final", "amplitude"),
    [
        ("cos(x)", "u_t = -cos(x)", 1, 0),
        ("cos(x)", "u_t = -cos(x)", 2, -1),
        ("0", "u_t = cos(t)*cos(x)", 2 * np.pi, 0),
        ("0", "u_t = (1 + tanh(30*(t - 1)))*cos(x)", 2, 2),
        ("cos(x)", "u_t = 20*u_xx - u^3", 3, 0),
        ({"u": "cos(x)", "u_t": "0"}, "u_tt = u_xx + cos(x)", 2, 1),
    ],
)
@pytest.mark.parametrize("num_points", [32, "auto"])
def test_a_field_may_be_zero(u0, equation, t_final, amplitude, num_points):
    found = solve(u0, equation, t_final, num_points=num_points, snapshots=3)
    np.testing.assert_allclose(found.u[-1], amplitude * np.cos(found.x), atol=1e-6)
    assert found.steps < 5000


def test_a_resonant_drive_that_is_switched_on():
    drive = "u_t + u_xxx = (1 + tanh(30*(t - 2)))*cos(6*x + 216*t)"
    found = solve("0", drive, 3, num_points=64)
    assert relative(found.u[-1], 2 * np.cos(6 * found.x + 648)) < 1e-4


def test_a_field_may_be_a_divisor():
    np.testing.assert_allclose(solve("2", "u_t = u_xx + 1/u", 0.5).u[-1], 5**0.5, rtol=1e-4)


def test_a_shock_is_reported_with_its_time():
    with pytest.raises(SolverError, match="may be singular") as caught:
        solve("sin(x)", "u_t + u*u_x = 0", 2)
    assert caught.value.time == pytest.approx(1, abs=0.02)
    before = solve("sin(x)", "u_t + u*u_x = 0", 0.8)
    assert relative(before.u[-1], np.sin(before.x - 0.8 * before.u[-1])) < 1e-4


def test_a_slow_collapse_is_reported_and_solitons_are_not():
    box = {"length": 40, "origin": -20, "periodic": True}
    with pytest.raises(SolverError, match="may be singular") as caught:
        solve("2*exp(-x^2)", "u_t + u_xxx + 5*u^4*u_x = 0", 1, **box)
    assert 0.04 < caught.value.time < 0.06
    found = solve("1.5*sech(1.5*(x + 5))", "mkdv", 3, tolerance=1e-3, **box)
    assert relative(found.u[-1], 1.5 / np.cosh(1.5 * (found.x - 1.75))) < 1e-3


def test_a_peakon_is_refused_or_warned_about():
    with pytest.raises(SolverError, match="may be singular"):
        solve(**PEAKON)
    with pytest.warns(AccuracyWarning, match="roughly [12]e-02"):
        solve(**PEAKON, num_points=1024)


def test_chaos_is_out_of_reach():
    with pytest.raises(SolverError, match="may be chaotic") as caught:
        solve("cos(x/8) + sin(x/4)", "kuramoto_sivashinsky", 2000, length=16 * np.pi, num_points=64)
    assert caught.value.time < 1001


def test_a_linear_equation_takes_one_step():
    start, box = {"u": "cos(x + 2*y + 2*z)", "u_t": "1"}, (2 * np.pi,) * 3
    for how in ({}, {"dt": 5, "num_points": 8}):
        wave = solve(start, "u_tt = laplacian(u)", 5, length=box, **how)
        assert wave.steps == 1 and wave.u[-1, 0, 0, 0] == pytest.approx(5 + math.cos(15), rel=1e-12)
    critical = solve({"u": "cos(x)", "u_t": "0"}, "u_tt + 2*u_t = u_xx", 3)
    assert critical.steps == 1 and critical.u[-1, 0] == pytest.approx(4 / math.e**3, rel=1e-12)


def test_phases_past_any_digit():
    found = solve("0.1*cos(x)", "i*u_t + dx(u, 12) = abs(u)^2*u", 0.1, 0.01, num_points=4096)
    few = solve("0.1*cos(x)", "i*u_t + dx(u, 12) = abs(u)^2*u", 0.1, 0.01, num_points=16)
    assert relative(found.u[-1, ::256], few.u[-1]) < 1e-6


def test_modes_off_an_operators_table():
    k = np.linspace(0, 40, 401)
    values, call = np.sqrt(np.tanh(k + 1e-9) / (k + 1e-9)), {"num_points": 64}
    call |= {"u0": "0.1*cos(x)", "equation": "u_t + u*u_x + dx(K(u)) = 0"}
    with pytest.warns(AccuracyWarning, match="mirror it"):
        solve(**call, operators={"K": (k, values)})
    mirrored = np.r_[-k[:0:-1], k], np.r_[values[:0:-1], values]
    assert np.isrealobj(solve(**call, operators={"K": mirrored}).u)


@pytest.mark.parametrize(
    ("equation", "keywords", "instead"),
    [
        ("i*u_z + u_tt/2 + abs(u)^2*u = 0", {}, "i*u_t + u_xx/2 + abs(u)^2*u = 0"),
        ("A_z = A_ttt - exp(-z)*A", {}, "A_t = A_xxx - exp(-t)*A"),
        ("i*u_z + u_xx = 0", {}, "i*u_t + u_xx = 0"),
        ("cnls", {"dispersion": 0}, "i*u_t + (-1)*abs(u)^2*u = 0"),
    ],
)
def test_a_refusal_gives_the_formula_to_type(equation, keywords, instead):
    with pytest.raises(ValueError) as caught:
        solve("cos(x)", equation, **keywords)
    assert instead in str(caught.value) and solve("cos(x)", instead, 0.1).steps
