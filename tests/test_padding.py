"""Products on fewer points than is free of aliasing: as asked, and as the planner dares."""

import numpy as np
import pytest
import scipy.fft

from hinlri_tf import initial_field, load, solve
from hinlri_tf.studies import scripts
from hinlri_tf.studies.catalogue import typed
from tests.helpers import ROOT, last_fields, points, relative
from tests.reference.make import probes

pytestmark = pytest.mark.filterwarnings("ignore:the grid of")


@pytest.mark.parametrize("count", [64, 70, 45, 22, 37])
@pytest.mark.parametrize("equation", ["cnls", "i*u_t + u_xx = V*u + abs(u)^2*u"])
def test_no_padding_is_the_textbook_split_step(count, equation):
    rng = np.random.default_rng(count)
    u = u0 = rng.normal(size=(count, 2)) @ [1, 1j]
    potential = 30 * rng.random(count) if "V" in equation else np.zeros(count)
    half = np.exp(-0.005j * scipy.fft.fftfreq(count, 1 / count) ** 2)
    for _ in range(20):
        u = scipy.fft.ifft(half * scipy.fft.fft(u))
        u = scipy.fft.ifft(half * scipy.fft.fft(u * np.exp(-0.01j * (potential + abs(u) ** 2))))
    call = {"parameters": {"V": potential}} if "V" in equation else {}
    found = solve(u0, equation, 0.2, 0.01, method="strang", padding=1, periodic=True, **call)
    assert relative(found.u[-1], u) < 1e-13 and found.padding == 1


@pytest.mark.parametrize(
    ("name", "method"),
    [("zakharov_kuznetsov", "etdrk4"), ("condensate_3d", "strang"), ("supercontinuum", "lawson4")],
)
def test_no_padding_is_each_script(name, method):
    case = typed.ten()[name]
    span = case.call["t_final"] / 100
    found = solve(**case.call | {"t_final": span}, dt=span / 3, method=method, padding=1)
    script = scripts.SCRIPTS[method](case.system._replace(t_final=span), 3)
    assert relative(last_fields(found), script) < 1e-12


def test_more_padding_aliases_less():
    call = {"u0": "3*cos(3*x)", "equation": "u_t = -sin(u)", "dt": 0.1, "num_points": 16}
    *found, most = (solve(**call, padding=x).u[-1] for x in (1, 2, 3, 8))
    errors = [relative(u, most) for u in found]
    assert errors[0] > 10 * errors[1] > 100 * errors[2] > 0
    assert np.array_equal(solve(**call).u[-1], found[1]) and solve(**call).padding == 2


@pytest.mark.parametrize("name", list(typed.ten()))
def test_the_default_call_meets_an_independent_solution(name):
    case = typed.ten()[name]
    found = solve(**case.call, tolerance=case.target)
    u = probes(last_fields(found))
    with np.load(ROOT / "tests" / "reference" / "typed_problems.npz") as solved:
        assert relative(u, solved[name]) < case.target and found.padding == 1


@pytest.mark.parametrize("equation", ["cnls", "i*u_t + u_xx = abs(u)^4*u"])
@pytest.mark.parametrize("kind", ["rough", "pulse"])
def test_what_was_chosen_can_be_passed_back(equation, kind, tmp_path):
    u0 = initial_field(kind, "cnls", 600)
    pilot = solve(u0, equation, 0.01, tolerance=1e-3, periodic=True)
    chosen = {"method": pilot.method, "dt": pilot.dt, "padding": pilot.padding}
    again = solve(u0, equation, 0.01, periodic=True, output=tmp_path / "u.nc", **chosen)
    assert relative(again.u[-1], pilot.u[-1]) < 2e-3
    assert load(tmp_path / "u.nc").padding == pilot.padding
    with pytest.raises(ValueError, match="padding is"):
        solve(u0, equation, 0.01, output=tmp_path / "u.nc", **chosen | {"padding": 7})


def test_a_splitting_that_is_passed_back_stays_stable():
    u0 = "tanh(x + 15)*tanh(x - 15)"
    call = {
        "u0": u0,
        "equation": "cnls",
        "t_final": 40,
        "length": 60,
        "origin": -30,
        "num_points": 512,
    }
    pilot = solve(**call, dispersion=0.5, tolerance=1e-4)
    again = solve(**call, dispersion=0.5, method=pilot.method, dt=pilot.dt)
    assert relative(again.u[-1], pilot.u[-1]) < 2e-4


def test_a_pulse_in_a_wide_box_keeps_to_few_modes_and_its_step_can_be_passed_back():
    formula = "i*u_t + (1 + cos(3*t)/2)*u_xx/2 + abs(u)^2*u = 0"
    call = {"equation": formula, "t_final": 25, "length": 80, "origin": -40, "num_points": 2**14}
    call |= {"periodic": True}  # A little radiation reaches the ends of the box.
    pilot = solve("1.2*sech(x)", **call, tolerance=1e-4)
    again = solve("1.2*sech(x)", **call, method=pilot.method, dt=pilot.dt, padding=pilot.padding)
    assert "% of the modes" in pilot.summary() and relative(again.u[-1], pilot.u[-1]) < 1e-4


@pytest.mark.parametrize("array", [False, True])
def test_the_planner_pads_where_aliasing_would_show(array):
    # The outermost modes stay empty, but 14 + 14 + 14 is 10 on 32 points.
    lattice = {"V": np.cos(14 * points(32))} if array else {}
    formula = f"i*u_t = {'V' if array else 'cos(14*x)'}*u + u^2*conj(u)"
    call = {"u0": np.cos(11 * points(32)) + 0j, "equation": formula, "parameters": lattice}
    found, exact = solve(**call, tolerance=1e-5), solve(**call, dt=1e-3)
    assert relative(found.u[-1], exact.u[-1]) < 1e-5
    assert relative(solve(**call, dt=1e-3, padding=1).u[-1], exact.u[-1]) > 0.1


@pytest.mark.filterwarnings("ignore::hinlri_tf.AccuracyWarning")
def test_it_pads_where_an_inner_product_would_alias_and_an_outer_one_alias_back():
    x = points(128)
    u0 = np.exp(-8 * (x - 3) ** 2) * (np.exp(34j * x) + np.exp(-33j * x)) / 2
    call = u0, "u_t + u_xxx/6 + abs(u)^2*u_x + u*dx(abs(u)^2)/2 = 0"
    exact = solve(*call, dt=2**-15, method="lawson4")
    assert relative(solve(*call, tolerance=1e-3).u[-1], exact.u[-1]) < 1e-3


@pytest.mark.parametrize("num_points", [768, "auto"])
def test_a_narrow_grid_does_not_lose_a_dispersive_wave(num_points):
    fibre = "i*u_t + u_xx/2 - 0.045*i*u_xxx + abs(u)^2*u = 0"
    call = {"u0": "1.3*sech(x)", "equation": fibre, "t_final": 6, "length": 60, "origin": -30}
    found = solve(**call, num_points=num_points, tolerance=1e-5, periodic=True)
    exact = solve(**call, dt=2e-3, num_points=2 * found.x.size, method="split4", periodic=True)
    assert relative(found.u[-1], exact.u[-1, ::2]) < 1e-5


@pytest.mark.parametrize("padding", [0.5, 0, np.nan, 9, "none", (1, 2)])
def test_a_wrong_padding(padding):
    with pytest.raises(ValueError, match="padding must be"):
        solve("cos(x)", "kdv", padding=padding)


def test_a_low_regularity_step_keeps_its_padding():
    with pytest.raises(ValueError, match="leave padding out"):
        solve("cos(x)", "kdv", 1, 0.1, method="midpoint", padding=1)
    assert solve("cos(x)", "kdv", 1, 0.1, padding=1).method == "krogstad"


def test_an_operator_need_not_be_defined_beyond_the_grid():
    call = {"u0": "cos(x)", "equation": "i*u_t + K(u) = abs(u)^2*u"}
    call["operators"] = {"K": lambda k: np.sqrt(1 - (k / 2e5) ** 2)}
    found, exact = solve(**call, num_points=3 * 2**17), solve(**call, num_points=64, dt=1e-2)
    assert relative(found.u[-1, :: 3 * 2**11], exact.u[-1]) < 1e-4


def test_a_tolerance_on_points_that_have_no_native_transform():
    call = {"u0": "cos(x)", "equation": "u_t + u_xxx + u^2*u_x = 0", "num_points": 37, "padding": 1}
    found = solve(**call, tolerance=1e-7, method="lawson5", snapshots=3)
    assert relative(found.u[-1], solve(**call, dt=1e-3).u[-1]) < 1e-7
