"""What both runs of an estimate could leave out: faint seeds, small fields and hidden modes."""

import warnings

import numpy as np
import pytest

from hinlri_tf import solve, stationary
from hinlri_tf.studies.catalogue import points as centred
from hinlri_tf.studies.checks import manufactured
from tests.helpers import points, relative

NLS = "i*u_t + u_xx/2 + abs(u)^2*u = 0"
TRAP = "i*u_t + u_xx/2 = x^2/2*u + 10*abs(u)^2*u"


def box(length):
    return {"length": length, "origin": -length / 2, "periodic": True}


@pytest.mark.parametrize("noise", [1e-6, 1e-10])
def test_faint_noise_seeds_modulational_instability(noise):
    x = centred(4096, 800)
    u0 = np.exp(-((x / 100) ** 2)) + noise * np.random.default_rng(0).normal(size=x.size)
    call = {"t_final": 14 if noise > 1e-8 else 20, **box(800)}
    exact = solve(u0, NLS, dt=5e-3, method="split4", **call)
    assert relative(solve(u0, NLS, **call).u[-1], exact.u[-1]) < 1e-4


def test_so_does_the_kink_where_a_formula_wraps_round():
    call = {"u0": "exp(-(x/100)^2)", "equation": NLS, "t_final": 19, **box(600)}
    found = solve(**call, tolerance=1e-3)
    exact = solve(**call, dt=1e-2, method="split4", num_points=2 * found.x.size)
    assert relative(found.u[-1], exact.u[-1, ::2]) < 1e-3


@pytest.mark.parametrize("num_points", ["auto", 2048])
@pytest.mark.parametrize("unit", [1, 1e-5, 1e-18])
def test_the_answer_is_the_same_in_any_unit_of_a_field(unit, num_points):
    def solved(unit, **how):
        u0 = {"u": "exp(-x^2/16)", "n": f"{unit}*exp(-x^2/50)*cos(12*x)"}
        formulas = [f"i*u_t + 0.01*u_xx + {1 / unit}*n*u = 0", f"n_t = -n + {unit}*abs(u)^2"]
        return solve(u0, formulas, 2, **box(100), **how).u[-1]

    found = solved(unit, num_points=num_points)
    exact = solved(1, num_points=found.size, dt=5e-3, method="lawson4")
    assert relative(found, exact) < 1e-4


@pytest.mark.parametrize("seed", [1e-5, 1e-9])
def test_a_faint_seed_in_a_band_of_gain(seed):
    call = {
        "u0": f"exp(-x^2/50)*(1 + {seed}*exp(20*i*x))",
        "equation": "u_t = G(u) + 0.05*i*u_xx - 0.2*i*abs(u)^2*u",
        "operators": {"G": lambda k: 2 * np.exp(-(((k - 20) / 5) ** 2))},
        "t_final": 5 if seed > 1e-6 else 9,
        **box(200),
    }
    found = solve(**call)
    exact = solve(**call, num_points=4 * found.x.size, dt=1e-2, method="lawson4")
    assert relative(found.u[-1], exact.u[-1, ::4]) < 1e-4


@pytest.mark.parametrize("name", [None, "state.nc", "state.npz"])
def test_a_grid_that_the_solver_chose_stays_automatic(name, tmp_path):
    state = stationary("exp(-x^2/4)", TRAP, mass=1, length=24, origin=-12)
    if name:
        state.save(tmp_path / name)
    start, lattice = tmp_path / name if name else state, f"{TRAP} + 100*cos(16*x)*u"
    found = solve(start, lattice, 0.1, tolerance=1e-6)
    assert found.u[-1, found.x.size // 2] == pytest.approx(-0.476462 + 0.136457j, abs=2e-6)
    assert solve(start, TRAP, 0.1, 0.01).x.size == state.x.size


def test_a_run_that_goes_on_keeps_a_grid_that_will_do():
    first = solve("sech(x)", NLS, 1, tolerance=1e-6, **box(40))
    assert solve(first, NLS, 2, tolerance=1e-6).x.size == first.x.size
    given = solve("sech(x)", NLS, 1, num_points=100, **box(40))
    assert solve(given, NLS, 2, tolerance=1e-8).x.size == 100


def test_a_carrier_beyond_the_first_survey_of_a_formula():
    found = solve("sech(x)*exp(200*i*x)", "i*u_t + u_xx/2 = 0", 0.005, **box(1000))
    power = np.abs(found.u[-1]) ** 2
    assert power @ found.x / power.sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("factor", ["((1e7 + cos(x)) - 1e7)", "(exp(-730 - t)*cos(9*x))"])
def test_the_round_off_of_a_formula_is_no_feature(factor):
    assert solve("cos(x)", f"u_t = u_xx + {factor}*u^2", 0.1).x.size < 300


def test_an_observable_that_weighs_a_faint_mode():
    u0 = np.cos(points(512)) + 1e-6 * np.cos(150 * points(512))
    found = solve(u0, "cnls", observe={"curvature": "integral(abs(u_xxx)^2)"})
    assert found.observed["curvature"][0] == pytest.approx(np.pi * (1 + 1e-12 * 150**6), rel=1e-9)


@pytest.mark.filterwarnings("ignore::hinlri_tf.AccuracyWarning")
def test_double_aliasing_between_bands_that_arise_in_the_run():
    u0 = 1e-3 * np.cos(points(128)) + 0j
    formula = "u_t + u_xxx/6 + abs(u)^2*u_x + u*dx(abs(u)^2)/2 = G(u)"
    u0 = u0 + 1e-4 * np.exp(-8 * (points(128) - 3) ** 2) * np.cos(34 * points(128))
    call = {"operators": {"G": lambda k: 9 * np.exp(-(((np.abs(k) - 34) / 8) ** 4))}}
    exact = solve(u0, formula, dt=2**-15, method="lawson4", **call)
    assert relative(solve(u0, formula, tolerance=1e-3, **call).u[-1], exact.u[-1]) < 1e-3


def test_a_driven_field_that_is_large_only_between_the_saved_times():
    case = manufactured.case(184)  # Two brief pulses, between five saved times.
    assert np.abs(solve(**case.call, periodic=True).u).max() < 1e-3 * case.call["tolerance"]


def test_a_rough_potential_in_two_dimensions():
    medium = np.random.default_rng(0).normal(size=(48, 48))
    call = {"length": (8, 8), "origin": (-4, -4), "parameters": {"V": medium}, "periodic": True}
    call |= {
        "u0": "exp(-1.25*(x^2 + y^2))",
        "equation": "i*u_t + laplacian(u)/2 = V*u + abs(u)^2*u",
    }
    with warnings.catch_warnings(action="ignore"):
        exact = solve(**call, dt=1e-3, method="lawson4")
        found = solve(**call, num_points=48, tolerance=1e-3, method="krogstad")
    assert relative(found.u[-1], exact.u[-1]) < 1e-3
