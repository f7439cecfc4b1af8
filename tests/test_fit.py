"""`fit`, on data that a NumPy script has made."""

import json
import subprocess
import sys

import matplotlib.image
import numpy as np
import pytest
import scipy.io
import tensorflow as tf
import xarray

from hinlri_tf import AccuracyWarning, Stepper, fit, load, solve
from hinlri_tf.language.networks import LearnedOperator
from hinlri_tf.studies.catalogue import hidden, points
from tests.helpers import STORED, command, finish, relative

X, T = points(48, 20), np.linspace(0, 2, 9)
U0 = np.cos(np.pi * X / 10) + 0.5 * np.sin(np.pi * X / 5)
VISCOUS = hidden.Model((20,), lambda k: -0.5 * k**2, lambda u: u * u, lambda k: -0.5j * k)
DATA = {"t": T, "x": X, "u": VISCOUS.runs(U0, T, 2e-3)}
BURGERS = "u_t + a*u*u_x = b*u_xx"
GUESSES = {"a": 2, "b": 0.25}


def is_true(found, error=1e-6):
    return found.parameters == pytest.approx({"a": 1, "b": 0.5}, error)


@pytest.mark.parametrize(
    ("make", "most"),
    [(hidden.potential, 1e-3), (hidden.intensities, 1e-2)],
)
def test_what_is_hidden_comes_back(make, most):
    problem = make(np.random.default_rng(3))
    found = fit(**problem.call)
    assert problem.error(found) < most and found.held_out < 3 * found.misfit


@pytest.mark.filterwarnings("ignore:the grid of")
def test_far_guesses_reach_the_truth_on_rough_data():
    k, times = np.fft.rfftfreq(96, 1 / 96), np.arange(7) / 16
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(k.size))
    u0 = np.fft.irfft(phases * (k < 48) * (k > 0) / (1 + k), norm="forward")
    u = solve(
        u0, "kdv", times[-1], 2e-5, snapshots=7, method="lawson4", num_points=96, periodic=True
    )
    found = fit(u, "u_t + a*u*u_x + b*u_xxx = 0", {"a": 0.75, "b": 0.125})
    assert found.parameters == pytest.approx({"a": 1, "b": 1 / 6}, 1e-5)


def test_scattered_samples_at_two_times_are_enough():
    u = VISCOUS.runs(np.cos(np.pi * points(256, 20) / 10), T[[0, 2, 8]], 2e-3)[1:]
    u[np.random.default_rng(0).random(u.shape) < 0.7] = np.nan
    found = fit({"t": T[[2, 8]], "u": u}, BURGERS, GUESSES, length=20)
    assert is_true(found, 1e-7) and found.held_out is None


def test_the_standard_errors_are_those_of_the_scatter():
    ratios = []
    for seed in range(8):
        noisy = DATA["u"] + 0.01 * np.random.default_rng(seed).normal(size=DATA["u"].shape)
        found = fit(DATA | {"u": noisy}, BURGERS, {"a": 1.1, "b": 0.4})
        ratios += [(found.parameters[k] - x) / found.errors[k] for k, x in (("a", 1), ("b", 0.5))]
    assert 0.6 < np.sqrt(np.mean(np.square(ratios))) < 1.6


def test_the_errors_allow_for_noise_that_is_smooth():
    ratios = []
    for seed in range(6):
        white = np.random.default_rng(seed).normal(size=DATA["u"].shape)
        noise = np.fft.irfft(np.fft.rfft(white) * np.exp(-((np.arange(25) / 4) ** 2)))
        found = fit(DATA | {"u": DATA["u"] + 0.01 * noise}, BURGERS, {"a": 1.1, "b": 0.4})
        ratios += [(found.parameters[k] - x) / found.errors[k] for k, x in (("a", 1), ("b", 0.5))]
    assert 0.3 < np.sqrt(np.mean(np.square(ratios))) < 1.6


def test_the_errors_have_the_order_of_the_bias_from_a_missing_term():
    damped = hidden.Model((20,), lambda k: -0.5 * k**2 - 2e-3, lambda u: u * u, lambda k: -0.5j * k)
    found = fit(DATA | {"u": damped.runs(U0, T, 2e-3)}, BURGERS, GUESSES)
    for name, truth in (("a", 1), ("b", 0.5)):
        assert abs(found.parameters[name] - truth) < 10 * found.errors[name] < 0.05


def test_a_second_order_equation_from_its_field_alone():
    wave = np.cos(np.outer(T, np.sqrt(0.7 * (np.pi / 10 * np.array([1, 3])) ** 2 + 2)))
    data = {"t": T, "x": X, "u": wave @ np.cos(np.outer([1, 3], np.pi * X / 10))}
    start = {"u": data["u"][0], "u_t": 0}
    found = fit(data, "u_tt = c*u_xx - m*u", {"c": 1, "m": 1.5}, u0=start)
    assert found.parameters == pytest.approx({"c": 0.7, "m": 2}, 1e-7)


def test_a_coefficient_in_two_dimensions():
    model = hidden.Model((20, 10), lambda k, m: -0.3 * (k * k + m * m), lambda u: -0.2 * u**3)
    u = model.runs(np.outer(U0, np.cos(np.pi * points(24, 10) / 5)) / 2, T[:5], 5e-3)
    found = fit(
        **model.call({"t": T[:5], "u": u}, "u_t = a*laplacian(u) - b*u^3", {"a": 1, "b": 0})
    )
    assert found.parameters == pytest.approx({"a": 0.3, "b": 0.2}, 1e-5)


def test_data_in_every_form_give_one_fit(tmp_path):
    closed = {"x": np.append(X, 10), "usol": np.append(DATA["u"], DATA["u"][:, :1], 1).T + 0j}
    scipy.io.savemat(tmp_path / "a.mat", {"tt": T, "x": X, "uu": DATA["u"].T + 0j})
    np.savez(tmp_path / "a.npz", **DATA)
    dataset = xarray.Dataset({"u": (("x", "t"), DATA["u"].T)}, {"t": T, "x": X})
    dataset.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    halves = [DATA | {"t": T[some], "u": DATA["u"][some]} for some in (slice(4), slice(4, 9))]
    for data in (tmp_path / "a.mat", tmp_path / "a.npz", tmp_path / "a.nc", dataset, halves):
        assert is_true(fit(data, BURGERS, GUESSES))
    assert is_true(fit({"t": T, **closed}, BURGERS, GUESSES, length=20))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": {"u": DATA["u"]}}, "need their times as t"),
        ({"data": DATA | {"t": T[::-1]}}, "rising order"),
        ({"data": DATA | {"t": T[:5]}}, "must have the shape"),
        ({"data": DATA | {"u": DATA["u"] * np.nan}}, "two times or more"),
        ({"data": {"t": T, "v": DATA["u"], "w": DATA["u"]}}, "need an array named u"),
        ({"data": "missing.mat"}, "no such file"),
        ({"data": DATA["u"]}, "data must be a dict"),
        ({"length": 30}, "disagrees with the data"),
        ({"unknown": {}}, "must name something"),
        ({"unknown": GUESSES | {"c": 1}}, "does not hold c"),
        ({"unknown": {"a": "network"}}, 'must be a first guess, "function"'),
        ({"parameters": {"a": 1}}, "both unknown and given"),
        ({"measured": {"u": "integral(u)"}}, "point by point"),
        ({"u0": U0, "t_start": 1}, "give t_start"),
    ],
)
def test_a_wrong_call_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        fit(**{"data": DATA, "equation": BURGERS, "unknown": GUESSES} | changes)


def test_unknowns_that_the_data_cannot_tell_apart_are_named():
    with pytest.warns(AccuracyWarning, match="cannot tell b and c apart"):
        found = fit(DATA, "u_t + a*u*u_x = (b + c)*u_xx", GUESSES | {"c": 0.1})
    assert found.errors["b"] == found.errors["c"] == np.inf and found.errors["a"] < 1e-4


def test_an_equation_that_cannot_follow_the_data_says_so():
    with pytest.warns(AccuracyWarning, match="failed to follow the data"):
        fit(DATA, "u_t = b*u_xxx", {"b": 0.1})


def test_a_missing_term_shows_in_two_snapshots_of_sixteen_points():
    few = {"t": T[::8], "x": X[::3], "u": DATA["u"][::8, ::3]}
    with pytest.warns(AccuracyWarning, match="failed to follow the data"):
        assert fit(few, "u_t = b*u_xx", {"b": 0.4}).misfit < 0.3


KILLED = """
import os, signal, hinlri_tf
kill = lambda misfit, done, total: done > 40 and os.kill(os.getpid(), signal.SIGKILL)
hinlri_tf.fit("run.npz", {!r}, {!r}, output="found", progress=kill)
"""


def test_a_killed_fit_resumes_to_the_same_numbers(tmp_path):
    whole, resumed, folder = [], [], tmp_path / "found"
    expected = fit(DATA, BURGERS, GUESSES, progress=lambda *report: whole.append(report))
    np.savez(tmp_path / "run.npz", **DATA)
    program = [sys.executable, "-c", KILLED.format(BURGERS, GUESSES)]
    assert subprocess.run(program, cwd=tmp_path).returncode == -9
    with pytest.raises(ValueError, match="unknown"):
        fit(DATA, BURGERS, {"a": 3, "b": 1}, output=folder)
    found = fit(DATA, BURGERS, GUESSES, output=folder, progress=lambda *x: resumed.append(x))
    assert found.parameters == expected.parameters == load(folder).parameters
    assert 0 < len(resumed) < len(whole) and resumed == whole[-len(resumed) :]


@pytest.fixture(scope="module")
def learned():
    return fit(DATA, "u_t = D(u) + dx(f(u))", {"D": "operator", "f": "function"})


def test_a_learned_equation_solves_other_fields(learned):
    other = 0.7 * np.sin(np.pi * X / 5 + 1)
    found = solve(other, learned, 2, snapshots=9, tolerance=1e-6, periodic=True)
    np.testing.assert_allclose(found.x, X)
    assert learned.functions["f"].exponents.min() == 2  # D and dx make lower powers redundant.
    assert relative(found.u, VISCOUS.runs(other, T, 2e-3)) < 1e-3


@pytest.mark.filterwarnings("ignore:the grid of")
def test_it_stays_bounded_where_the_data_were_silent_and_says_so(learned):
    with pytest.warns(AccuracyWarning, match="the data that it was fitted to cover only"):
        found = solve("9*cos(pi*x/10) + cos(6*pi*x)/9", learned, 20, 0.01, num_points=256)
    assert np.abs(found.u[-1]).max() < 10


def test_no_mode_beyond_the_strong_ones_grows():
    operator = LearnedOperator(4.0, 1.0, 1j, True, 1)
    weights = np.random.default_rng(0).normal(size=(20, len(operator.features(np.ones(1))[1])))
    k = np.linspace(-30, 30, 601)
    growth = np.array([(1j * LearnedOperator(4.0, 1.0, 1j, True, 1, w)(k)).real for w in weights])
    assert growth[:, np.abs(k) > 1.01].max() < 1e-9 < growth[:, np.abs(k) < 1].max()


def test_its_saved_model_and_its_layers_agree_with_solve(learned, tmp_path):
    end = solve(U0, learned, 0.5, 0.1, periodic=True).u[-1]
    Stepper(learned, 48, 0.1).export(tmp_path / "model")
    model = tf.saved_model.load(str(tmp_path / "model"))
    assert relative(model.rollout(U0[None], np.float64(0.1), 5)[0], end) < 1e-12
    layers = learned.layers()
    with tf.GradientTape() as tape:
        stepped = Stepper(learned, 48, 0.1, functions=layers)(U0, 5)
        loss = tf.reduce_sum(stepped**3)
    assert relative(stepped, end) < 1e-12
    assert np.abs(tape.gradient(loss, layers["f"].output_weights.value)).max() > 1e-3


def test_a_saved_fit_is_solved_without_tensorflow(learned, tmp_path):
    learned.save(tmp_path / "fit")
    again = load(tmp_path / "fit")
    assert again.summary() == learned.summary()
    assert np.array_equal(again.functions["f"](U0), learned.functions["f"](U0))
    again.plot(tmp_path / "fit.png")
    assert matplotlib.image.imread(tmp_path / "fit.png").std() > 0.05
    program = "import sys, hinlri_tf as h; h.solve('cos(pi*x/10)', h.load('fit'))"
    program += "; sys.exit('tensorflow' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], cwd=tmp_path).returncode == 0
    with pytest.raises(ValueError, match=r"not empty|holds|other files"):
        learned.save(tmp_path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"format_version": 2}, "version"),
        ({"format_version": 1, "a": {"<class>": "os"}}, "damaged"),
    ],
)
def test_a_later_or_a_damaged_fit_is_refused(content, message, tmp_path):
    np.savez(tmp_path / "fit.npz", content=json.dumps(content))
    with pytest.raises(ValueError, match=message):
        load(tmp_path)


def test_a_stored_fit_still_solves_its_equation():
    found = solve(U0, load(STORED / "fit_version_1"), 2, snapshots=9, tolerance=1e-6, periodic=True)
    assert relative(found.u, DATA["u"]) < 1e-4


def test_the_command_fits_and_other_commands_take_its_folder(tmp_path):
    np.savez(tmp_path / "run.npz", **DATA)
    flags = "--data=run.npz", f"--equation={BURGERS}", "--unknown=a=2,b=1/4", "--output=found"
    status, out, err = finish(command("fit", *flags, cwd=tmp_path))
    assert status == 0 and "misfit" in out, err
    flags = "--equation=found", "--initial=cos(pi*x/10)", "--output=a.npz"
    assert finish(command("solve", *flags, cwd=tmp_path))[0] == 0
    assert is_true(load(tmp_path / "found")) and load(tmp_path / "a.npz").x[0] == -10


def test_steps_suit_the_longest_of_uneven_intervals():
    times = np.array([0, 0.01, 0.02, 2, 2.01, 4])
    assert is_true(fit(DATA | {"t": times, "u": VISCOUS.runs(U0, times, 2e-3)}, BURGERS, GUESSES))


def test_a_few_long_intervals_do_not_lead_into_a_false_minimum():
    problem = hidden.kawahara(np.random.default_rng(4000))
    assert problem.error(fit(**problem.call)) < 1e-3
