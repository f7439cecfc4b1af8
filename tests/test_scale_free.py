"""The scale-free corrector: its invariance, its bands, its fades, and the shipped weights."""

import functools

import numpy as np
import pytest
import tensorflow as tf

from hinlri_tf import Stepper, initial_field, solve
from hinlri_tf.equations import CANONICAL, EQUATIONS, Frame, system_of
from hinlri_tf.fields import gaussian
from hinlri_tf.model import build, store
from hinlri_tf.model.config import ModelConfig
from hinlri_tf.model.network import HinLri
from hinlri_tf.model.scale_free import bands
from hinlri_tf.running.rollout import distance, rollout
from hinlri_tf.schemes.lawson import LAWSON4
from hinlri_tf.schemes.midpoint import MIDPOINT
from hinlri_tf.training import task
from hinlri_tf.training.validation import HeldOut
from tests.helpers import ROOT, coefficients, perturbed_model, points, relative

pytestmark = pytest.mark.filterwarnings("ignore::hinlri_tf.AccuracyWarning")

KAWAHARA = "u_t + u*u_x + u_xxx/6 + e*u_xxxxx = 0"


@pytest.mark.parametrize("name", EQUATIONS)
def test_the_same_physics_in_a_longer_box_is_corrected_alike(name):
    # At this step the ladder of bands rounds alike in both boxes.
    u0 = initial_field("rough", name, 127, seed=4)
    plain, learned = (solve(u0, name, 0.5, 1 / 24, method=m).u[-1] for m in ("midpoint", "hinlri"))
    repeated = solve(np.tile(u0, 4), name, 0.5, 1 / 24, length=8 * np.pi).u[-1]
    assert relative(repeated, np.tile(learned, 4)) < 0.03 * relative(plain, learned)


@pytest.mark.parametrize("name", EQUATIONS)
def test_the_band_follows_the_step(name):
    equation, power = EQUATIONS[name], 3 if name == "kdv" else 2
    ladder = bands.by_step(equation, equation.grid(1024), 24, bands.BandRule())
    assert [step for step, _ in ladder] == sorted({step for step, _ in ladder})
    phases = [step * band.kmax**power for step, band in ladder if band.nodes == 24]
    assert len(phases) > 8 and max(phases) < 1.03 * min(phases)


@pytest.mark.parametrize(
    ("name", "ceilings"),
    [
        ("kdv", [2.1e-4, 6.3e-5, 1e-5, 5e-6]),
        ("cnls", [1.3e-4, 2.3e-5, 1.5e-5, 8e-6]),
        ("qnls", [1.5e-5, 1.2e-6, 1.1e-7, 1.4e-8]),
    ],
)
def test_shipped_weights_on_the_benchmark(name, ceilings):
    equation = EQUATIONS[name]
    grid, stored = equation.grid(1024), np.load(ROOT / "tests" / "reference" / f"{name}.npz")
    c0, c1 = (grid.to_spectral(stored[key]) for key in ("u0", "u1"))
    advance = functools.partial(rollout, equation, grid, store.for_equation(equation).scheme)
    errors = [distance(grid, advance(c0, 1 / n, n), c1).mean() for n in (16, 64, 256, 1024)]
    np.testing.assert_array_less(errors, ceilings)


@pytest.mark.parametrize("key", CANONICAL)
def test_shipped_weights_are_small_and_bounded(key):
    model = store.load(store.shipped(CANONICAL[key]))
    assert model.architecture.scale_free and model.count_params() < 2000
    norms = model.spectral_norms().values()
    assert max(norms) <= 2.1 + 1e-12


@pytest.mark.parametrize("name", EQUATIONS)
def test_the_shipped_weights_beat_the_untrained_corrector_at_the_same_step(name):
    with np.load(ROOT / "tests" / "reference" / f"{name}.npz") as stored:
        u0, u1 = stored["u0"], stored["u1"]

    def error(steps, model):
        return relative(solve(u0, name, dt=1 / steps, model=model).u[:, -1], u1)

    ratios = [error(n, None) / error(n, "untrained") for n in (16, 23, 41, 77, 128, 210)]
    assert max(ratios) < 1.03 and np.exp(np.mean(np.log(ratios))) < 0.8


@pytest.mark.filterwarnings("ignore::hinlri_tf.AccuracyWarning")
def test_a_shelf_in_a_wide_box_is_not_harmed():
    u0, kdv = 1.0 * (abs(points(1024, 100) - 50) < 25), "u_t + 6*u*u_x + u_xxx = 0"
    truth = solve(u0, kdv, 10, 1e-4, length=100, method="lawson4").u[-1]
    plain, learned = (
        relative(solve(u0, kdv, 10, 0.002, length=100, method=method).u[-1], truth)
        for method in ("midpoint", "hinlri")
    )
    assert learned < 1.25 * plain < 0.1


def test_a_long_run_keeps_its_mass():
    u0 = 3 * initial_field("rough", "cnls", 64)
    assert solve(u0, "cnls", 20, 0.01, periodic=True).mass_drift.max() < 1e-11


@pytest.mark.parametrize("name", ["kdv", "cnls"])
def test_it_stands_down_for_a_strong_field_or_a_fast_packet(name):
    equation = EQUATIONS[name]
    grid = equation.grid(128)
    c = coefficients(grid)[0]
    fields = np.stack([c, 12 * c, 0.1 * np.exp(-((grid.k - 40) ** 2) / 9), 0 * c])
    plain, learned = (
        rollout(equation, grid, scheme, fields, 1 / 16, 1)
        for scheme in (MIDPOINT, store.for_equation(equation).scheme)
    )
    assert (distance(grid, learned, plain) > 1e-14).tolist() == [True, False, False, False]


def test_white_noise_is_not_harmed():
    equation = EQUATIONS["kdv"]
    grid = equation.grid(96)
    c = coefficients(grid, 4, gamma=-0.5)
    truth = rollout(equation, grid, LAWSON4, c, 2.0**-14, 2**14)
    plain, learned = (
        distance(grid, rollout(equation, grid, scheme, c, 1 / 200, 200), truth)
        for scheme in (MIDPOINT, store.for_equation(equation).scheme)
    )
    assert np.all(learned < 1.05 * plain)


@pytest.mark.parametrize("name", EQUATIONS)
def test_tensorflow_takes_the_native_step(name):
    u0 = initial_field("rough", name, 64)
    assert relative(Stepper(name, 64, 0.1)(u0, 2), solve(u0, name, 0.2, 0.1).u[-1]) < 1e-13


def test_a_traced_step_chooses_its_band_as_it_runs():
    model = perturbed_model("qnls", scale_free=True, nodes=4, heads=("latent",))
    c, traced = coefficients(model.equation.grid(24)), tf.function(model.call, autograph=False)
    for tau in (1e-3, 0.055, 5.0):
        expected = rollout(model.equation, model.grid_of(c), model.scheme, c / 99, tau, 1)
        assert (
            relative(traced((tf.constant(c / 99), tf.constant([[tau]], tf.float64))), expected)
            < 1e-13
        )


def test_a_formulas_model_serves_that_equation_in_any_box_and_no_other(tmp_path):
    system = system_of(KAWAHARA, parameters={"e": 1 / 3000})
    architecture = task.pose(system, "default", True, [])[0].model
    store.save(perturbed_model(**vars(architecture), size=0.01), tmp_path)
    u0, other = initial_field("rough", "kdv", 48), "u_t = -dx(u^2)/2 - D(u)"
    call = {"t_final": -0.5, "length": 7.0, "parameters": {"e": 1 / 3000}}
    truth = solve(u0, KAWAHARA, dt=1e-4, method="lawson4", **call).u[-1]
    plain, learned = (
        solve(u0, KAWAHARA, dt=1 / 64, **how, **call).u[-1]
        for how in ({"method": "midpoint"}, {"model": tmp_path})
    )
    assert relative(learned, truth) < relative(plain, truth) / 5
    operators = {"D": lambda k: 1j * (k**5 / 3000 - k**3 / 6)}
    spelled = solve(u0, other, -0.5, 1 / 64, length=7.0, operators=operators, model=tmp_path)
    assert spelled.method == "hinlri" and relative(spelled.u[-1], learned) < 1e-12
    for arguments, message in [
        ({"equation": KAWAHARA, "parameters": {"e": 0.1}, "model": tmp_path}, r"e = 0\.000333"),
        ({"equation": "kdv", "model": tmp_path}, "was trained for u_t"),
        ({"equation": "u_t = u_xx - u*u_x", "model": tmp_path}, "low-regularity step"),
    ]:
        with pytest.raises(ValueError, match=message):
            solve(u0, dt=0.1, **arguments)


@pytest.mark.parametrize(
    ("equation", "u0", "other"),
    [
        (
            ["i*u_t + u_xx = n*u + V*u", "n_tt - n_xx = dx(abs(u)^2, 2)"],
            {"u": "exp(i*cos(x))", "n": "sin(x)", "n_t": "0"},
            ["i*u_t + u_xx = n*u - V*u", "n_tt - n_xx = dx(abs(u)^2, 2)"],
        ),
        ("u_t + (2 + V)*u_xxx + u*u_x = 0", "cos(x)", "u_t + (2 - V)*u_xxx + u*u_x = 0"),
    ],
)
def test_so_does_that_of_a_system_or_a_varying_medium(equation, u0, other, tmp_path):
    call = {"origin": 1.0, "parameters": {"V": np.cos(points(32))}}
    model = HinLri(task.pose(system_of(equation, **call), "default", True, [])[0].model)
    store.save(model, tmp_path)
    stored, untrained = (
        solve(u0, equation, 0.1, 0.05, method="hinlri", model=x, **call) for x in (tmp_path, None)
    )
    assert relative(stored.u, untrained.u) < 1e-13
    with pytest.raises(ValueError, match="was trained for"):
        solve(u0, other, 0.1, 0.05, model=tmp_path, **call)


def test_a_systems_random_state_has_real_fields_at_rest():
    system = system_of(["i*u_t + u_xx = n*u", "n_tt - n_xx = dx(abs(u)^2, 2)"])
    frame = Frame.of(system, (16,), system.names)
    c = gaussian.state(frame.equation, frame.grid, gaussian.Distribution(), "train", 0).coefficients
    u, n, rate = frame.decode(c[None]).reshape(3, 16)
    assert min(u.imag.std(), n.real.std()) > 0.1 and max(abs(n.imag).max(), abs(rate).max()) < 1e-14


def test_training_spreads_the_nodes_of_cubic_nls():
    model = HinLri(ModelConfig("cnls", nodes=16, scale_free=True, learns_nodes=True))
    grid = model.equation.grid(96)
    held_out = HeldOut.solved(model.equation, grid, coefficients(grid, 2), [4])
    before = held_out.benefit(model)
    model.corrector.prepare(held_out)
    band = model.corrector.band(grid, 2**-4)
    assert band.spread == 1 and band.nodes == 16 and held_out.benefit(model) > 1.2 * before


def test_an_operator_is_stored_with_the_model():
    operators = {"D": lambda k: 1j * k * np.abs(k) ** 1.5}
    system = system_of("u_t + u*u_x = D(u)", 9.0, operators=operators)
    model = build(task.pose(system, "smoke", True, [])[0].model)
    grid = model.equation.grid(200)
    np.testing.assert_allclose(model.equation.symbol(grid), operators["D"](grid.k * 2 * np.pi / 9))


def test_what_cannot_be_trained_is_refused():
    with pytest.raises(ValueError, match="no low-regularity step"):
        task.pose(system_of("sine_gordon"), "default", True, [])
    with pytest.raises(ValueError, match="no paper preset"):
        task.pose(system_of("kawahara"), "paper", True, [])
    with pytest.raises(ValueError, match="latent and grid heads"):
        ModelConfig("kdv", heads=("dense",), scale_free=True)
