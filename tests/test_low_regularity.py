"""The low-regularity step of a typed equation, and its corrector with no training."""

import re
import warnings

import numpy as np
import pytest
import tensorflow as tf

from hinlri_tf import AccuracyWarning, Stepper, initial_field, solve
from hinlri_tf.schemes.forms import resonances
from hinlri_tf.schemes.forms.line import BAND, wavenumbers
from hinlri_tf.studies.benchmark.choice import search_work
from hinlri_tf.studies.catalogue.rough import PROBLEMS
from tests.helpers import points, relative
from tests.reference import coupled_sums, direct_sums

pytestmark = pytest.mark.filterwarnings("ignore::hinlri_tf.AccuracyWarning")

FAST = "cos(40*x/8)/9 + sin(45*x/8)/9 + 0.1"
MAJDA_BIELLO = ["u_t + u_xxx/6 + v*v_x = 0", "v_t + v_xxx/6 + dx(u*v) = 0"]
SECOND_HARMONIC = ["i*u_t + u_xx + conj(u)*v = 0", "i*v_t + v_xx/2 - v + u^2/2 = 0"]


@pytest.mark.parametrize("name", direct_sums.EQUATIONS)
def test_the_step_is_its_direct_sums_where_the_band_is_the_grid(name):
    formula, real = direct_sums.EQUATIONS[name][:2]
    u0 = initial_field("rough", "kdv" if real else "cnls", 33) + 0.1
    end = solve(u0, formula, 0.1, 0.05, method="midpoint").u[-1]
    assert relative(end, direct_sums.solve(name, u0, 0.1, 2)) < 1e-11


@pytest.mark.parametrize("name", coupled_sums.SYSTEMS)
def test_so_it_is_for_coupled_waves(name):
    u0, end = (
        PROBLEMS[name].case(33).solved(t_final=t, dt=0.05, method="midpoint") for t in (0, 0.1)
    )
    assert relative(end, coupled_sums.solve(name, list(u0), 0.1, 2)) < 1e-11


@pytest.mark.parametrize(
    ("equation", "u0"),
    [
        ("gardner", FAST),
        ("mkdv", FAST),
        ("benjamin_ono", FAST),
        ("boussinesq", {"u": FAST, "u_t": "0.3 + sin(x)"}),
        ("u_tt = u_xx - u - u^3 + u_t*u_x", {"u": FAST, "u_t": "sin(5*x)"}),
        (SECOND_HARMONIC, {"u": FAST, "v": "exp(5*i*x)"}),
        (MAJDA_BIELLO, {"u": FAST, "v": "cos(5*x)"}),
        (["u_t + u_xxx + v_x = u*v", "v_t + v_xxx + u_x = -u^2"], {"u": FAST, "v": "cos(x)"}),
        ("manakov", {"u": FAST, "v": "exp(5*i*x)"}),
        (PROBLEMS["Zakharov"].equation, {"u": FAST, "n": FAST, "n_t": "0"}),
        ("i*u_t + u_xx = sign(sin(x))*u + (1 + cos(27*x))*abs(u)^2*u + conj(u) + sin(x)", FAST),
        ("u_t + u_xxx + cos(x/2)*u_x + sign(cos(x))*u*u_x = 1", FAST),
    ],
)
def test_the_step_converges_outside_its_band(equation, u0):
    call = {"u0": u0, "equation": equation, "t_final": 0.02, "length": 16 * np.pi}
    call |= {"num_points": 512, "periodic": True}
    exact = solve(**call, dt=1e-5, method="lawson4").u[-1]
    errors = [relative(solve(**call, dt=dt, method="midpoint").u[-1], exact) for dt in (2e-4, 1e-4)]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize(
    ("name", "most"), [("Boussinesq", 1e-4), ("Zakharov", 1e-3), ("Manakov", 2e-3)]
)
def test_long_steps_solve_rough_fields_and_the_corrector_needs_no_training(name, most):
    truth = PROBLEMS[name].case(160).solved(method="lawson4", dt=2**-13)
    classical, plain, corrected = (
        relative(PROBLEMS[name].case(160).solved(method=method, dt=1 / 64), truth)
        for method in ("lawson4", "midpoint", "hinlri")
    )
    assert 3 * corrected < plain < min(most, classical / 3)


@pytest.mark.parametrize(
    ("kind", "equation"),
    [
        ("kdv", MAJDA_BIELLO),
        ("cnls", ["i*u_t + u_xx + conj(u + v)*v = 0", "i*v_t + v_xx + u^2/2 + u*v = 0"]),
        ("cnls", ["u_t + u_xxx/6 + dx(conj(u)^2 + u^2)/2 = 0", "v_t = v_x"]),
    ],
)
def test_waves_of_one_dispersion_relation_exchange_as_they_should(kind, equation):
    u0 = {name: initial_field("rough", kind, 96, seed=ord(name)) for name in "uv"}
    truth = solve(u0, equation, dt=2**-15, method="lawson4").u[-1]
    error = relative(solve(u0, equation, dt=1 / 128, method="midpoint").u[-1], truth)
    assert error < (1e-3 if "xxx" in equation[0] else 2e-5)


def test_a_lone_complex_wave_is_no_further_off_than_it_was_released():
    call = initial_field("rough", "cnls", 128, seed=21), "u_t + u_xxx/6 + u*u_x = 0", 0.5
    truth = solve(*call, 2**-15, method="lawson4").u[-1]
    with warnings.catch_warnings(action="ignore"):
        error = relative(solve(*call, 1 / 64, method="midpoint").u[-1], truth)
    assert error < 8.01e-4


@pytest.mark.parametrize(
    ("kind", "equation", "tolerance"),
    [
        ("cnls", ["u_t + u_xxx/6 + u^2*u_x = 0"], 1e-2),
        ("cnls", ["i*u_t + u_xx + (1 + 0.3*i)*abs(u)^2*u = 0"], 3e-3),
        ("kdv", ["u_t + u_xxx/6 + u*u_x = -u^3/3"], 1e-2),
        ("kdv", [MAJDA_BIELLO[0], "v_t + v_xxx/6 + 0.03*v_x + dx(u*v) = 0"], 1e-2),
    ],
)
def test_a_search_counts_the_slow_interactions_that_the_step_lacks(kind, equation, tolerance):
    names = "uv"[: len(equation)]
    u0 = {x: initial_field("rough", kind, 160, seed=41 + i) for i, x in enumerate(names)}
    truth = solve(u0, equation, dt=2**-15, method="lawson4").u[-1]
    assert relative(solve(u0, equation, tolerance=tolerance).u[-1], truth) < tolerance
    with pytest.warns(AccuracyWarning, match="lacks some resonant interactions") as caught:
        error = relative(solve(u0, equation, dt=1 / 128, method="midpoint").u[-1], truth)
    (stated,) = re.findall(r"error of roughly (\S+) that", str([x.message for x in caught]))
    assert error / 5 < float(stated) < 5 * error


def test_back_scattering_by_sound_is_found():
    k = wavenumbers(200)
    m, counts = resonances.far(1.0 * k**2, 7.0 * np.abs(k), 1.0 * k**2, k)
    found = np.any(counts & (m == 2 * k - 7), 0)
    assert found.tolist() == ((k - 7 > BAND) & (2 * k - 7 <= 200)).tolist()


@pytest.mark.parametrize("method", ["midpoint", "hinlri"])
def test_tensorflow_takes_the_same_step(method):
    problem = PROBLEMS["Zakharov"]
    u0 = problem.case(160).call["u0"] | {"n_t": np.sin(points(160))}
    ends = Stepper(problem.equation, 160, 0.2, method=method)(u0)
    for name, u in solve(u0, problem.equation, 0.2, 0.2, method=method).fields.items():
        assert relative(ends[name], u[-1]) < 1e-12


def test_tensorflow_takes_the_same_exchange():
    u0 = {name: initial_field("rough", "kdv", 96, seed=ord(name)) for name in "uv"}
    end = Stepper(MAJDA_BIELLO, 96, 0.2, method="midpoint")(u0)["u"]
    assert relative(end, solve(u0, MAJDA_BIELLO, 0.2, 0.2, method="midpoint").u[-1]) < 1e-12


def test_a_search_takes_it_for_a_rough_system():
    problem = PROBLEMS["Boussinesq"]
    found = solve(problem.case(512).call["u0"], problem.equation, tolerance=3e-4)
    truth = problem.case(512).solved(method="lawson4", dt=2**-15)
    assert found.method in ("midpoint", "hinlri") and relative(found.u[-1], truth) < 3e-4


@pytest.mark.parametrize(
    "equation",
    ["i*u_t + u_xx = {wall}*u + abs(u)^2*u", "u_t + u_xxx/6 + u*u_x + dx({wall}*u)/4 = 0"],
)
@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_a_search_keeps_up_with_it_for_a_smooth_field_in_a_rough_medium(equation, tolerance):
    call = {"u0": "cos(x)/2", "equation": equation.format(wall="(1 + sign(0.5 - abs(x - 4)))")}
    call |= {"num_points": 256}
    with warnings.catch_warnings(action="ignore"):
        found = solve(**call, tolerance=tolerance)
        truth = solve(**call, dt=2**-17, method="lawson4")
    ours, named = (
        search_work(call | {"tolerance": tolerance, "method": x}) for x in (None, "midpoint")
    )
    assert ours < 2 * named and relative(found.u[-1], truth.u[-1]) < tolerance


def test_a_search_sees_what_both_of_its_runs_leave_out():
    u0 = {name: initial_field("rough", "cnls", 192, seed=ord(name)) for name in "uv"}
    pair = ["i*u_t + u_xx + conj(u)*v = 0", "i*v_t + v_xx/2 + u^2/2 = 0"]
    truth = solve(u0, pair, dt=2**-14, method="lawson4").fields["v"][-1]
    assert relative(solve(u0, pair, dt=1 / 128, method="midpoint").fields["v"][-1], truth) < 2e-4
    assert relative(solve(u0, pair, tolerance=2e-5).fields["v"][-1], truth) < 2e-5 * np.sqrt(2)


def test_a_gradient_passes_through_it():
    stepper = Stepper(PROBLEMS["NLS in a potential"].equation, 16, 0.1, method="midpoint")
    u0, size = initial_field("rough", "cnls", 16), tf.constant(1.0, tf.float64)

    def loss(size):
        return tf.math.real(stepper(tf.cast(size, tf.complex128) * u0)[3])

    with tf.GradientTape() as tape:
        tape.watch(size)
        value = loss(size)
    slope = (loss(size + 1e-6) - loss(size - 1e-6)) / 2e-6
    assert float(tape.gradient(value, size)) == pytest.approx(float(slope), rel=1e-6)


@pytest.mark.parametrize(
    "equation", ["sine_gordon", "u_tt = u_xx - u_t - u^2", "u_tt = u_xx - u^4", "u_tt = t*u^2"]
)
def test_other_equations_have_none(equation):
    with pytest.raises(ValueError, match="does not exist for this equation"):
        solve({"u": "sin(x)", "u_t": "0"}, equation, dt=0.1, method="midpoint")


@pytest.mark.parametrize("name", ["Benjamin", "mKdV", "Zakharov"])
def test_the_filter_outside_the_band_loses_little_against_the_direct_sums(name):
    case = PROBLEMS[name].case(160, seed=11)
    u0, truth = case.solved(t_final=0.0, dt=1.0), case.after(4001, "midpoint")
    if name in direct_sums.EQUATIONS:
        direct = direct_sums.solve(name, u0[0], 1.0, 16)
    else:
        direct = coupled_sums.solve(name, list(u0), 1.0, 16)
    assert relative(case.after(16, "midpoint"), truth) < 1.1 * relative(direct, truth)
