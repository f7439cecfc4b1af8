"""`hinlri train` from nothing to a SavedModel, killed on the way, and the commands after it."""

import subprocess
import sys
import time

import numpy as np
import pytest
import tensorflow as tf

from beam_pipelines.rollout import roll_out
from hinlri_tf import SolverError, initial_field, solve
from hinlri_tf.api import saved_model
from hinlri_tf.datasets import dataset
from hinlri_tf.equations import EQUATIONS
from hinlri_tf.model import build, store
from hinlri_tf.support.errors import StorageError
from hinlri_tf.support.settings import override
from hinlri_tf.training import run
from hinlri_tf.training.validation import HeldOut
from tests.helpers import command, finish, relative

TRAIN = [
    "train",
    "--equation=kdv",
    "--preset=smoke",
    "--blocks_per_shard=1",
    "--checkpoint_every=1",
]

# Runs with the project out of reach: importing it would fail.
CONSUMER = """
import sys
sys.modules["hinlri_tf"] = None
import numpy as np, tensorflow as tf
model, u0 = tf.saved_model.load(sys.argv[1]), np.load("u0.npy")
runs = [(1, 2**-4, 16), (1, 0.01, 7), (1, -2**-5, 3), (3, 2**-12, 5), (3, 0.1, 0)]
cases = {f"{b} {dt} {n}": model.rollout(u0[:b], np.float64(dt), np.int32(n)) for b, dt, n in runs}
np.savez("out.npz", path=model.trajectory(u0[:1], np.float64(-2**-4), np.int32(4)), **cases)
"""


def kill_at(workdir, pattern):
    """Starts training, and sends SIGKILL the moment that a file of this pattern appears."""
    process = command(*TRAIN, f"--workdir={workdir}")
    while not any(workdir.glob(pattern)):
        assert process.poll() is None, process.communicate()
        time.sleep(0.001)
    process.kill()
    finish(process)


@pytest.fixture(scope="module")
def workdir(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    kill_at(folder, "data/train-*")
    assert not (folder / "data" / "manifest.json").exists()
    kill_at(folder, "checkpoints/ckpt-1[3-9]*")
    assert not (folder / "model.keras").exists()
    status, out, err = finish(command(*TRAIN, f"--workdir={folder}"))
    assert status == 0, err
    assert "on device" in out and all(name in out for name in ("midpoint", "untrained", "hinlri"))
    assert "With no training, the corrector divides" in out
    return folder


def test_the_run_is_complete_and_beats_midpoint(workdir):
    for name in (
        "config.json",
        "data/manifest.json",
        "logs/events*",
        "saved_model/*.pb",
        "report/errors.png",
    ):
        assert any(workdir.glob(name)), name
    report = workdir / "report" / "errors.csv"
    plain, learned = np.loadtxt(report, delimiter=",", skiprows=1, usecols=(2, 4), unpack=True)
    assert np.min(plain / learned) > 1.1


def test_the_trained_filters_beat_the_first_ones_on_the_test_fields(workdir):
    trained, test = store.load(workdir), HeldOut.of(dataset.load(workdir / "data"), "test")
    first = build(trained.architecture)
    gains = np.divide(test.mean_errors(first.scheme), test.mean_errors(trained.scheme))
    assert gains.mean() > 1.005  # The smoke preset learns little, and no training would give 1.


def test_tensorboard_has_the_first_weights_and_a_loss_for_each_grid(workdir):
    events = (
        event
        for path in workdir.glob("logs/events*")
        for event in tf.compat.v1.train.summary_iterator(str(path))
    )
    logged = {(value.tag, event.step) for event in events for value in event.summary.value}
    assert ("validation/benefit", 0) in logged
    assert any(tag.startswith("loss/grid 1") for tag, _ in logged)


def test_flags_that_do_nothing_get_a_notice(workdir):
    flags = "--base=res1", "--heads=dense", "--iterations=3", f"--workdir={workdir}"
    assert "ignores --iterations" in finish(command(*TRAIN, *flags))[2]


def test_a_killed_run_reaches_the_weights_of_an_unbroken_one(workdir, tmp_path):
    config = run.read_config(workdir)
    unbroken = run.train_model(config, tmp_path, dataset.ensure(config.data, tmp_path / "data"))
    np.testing.assert_equal(store.load(workdir).get_weights(), unbroken.get_weights())


def test_a_run_keeps_its_settings(workdir):
    config = run.read_config(workdir)
    with pytest.raises(StorageError, match=r"training\.steps is 40, not 7"):
        run.claim(override(config, training=override(config.training, steps=7)), workdir)


@pytest.mark.filterwarnings("ignore:the grid of")
def test_saved_model_matches_solve_with_tensorflow_alone(workdir, tmp_path):
    nyquist = 0.01 * (-1.0) ** np.arange(1024)
    u0 = np.stack(
        [initial_field("rough", "kdv", seed=seed) + 0.2 * seed + nyquist for seed in range(3)]
    )
    np.save(tmp_path / "u0.npy", u0)
    consumer = [sys.executable, "-I", "-c", CONSUMER, workdir / "saved_model"]
    done = subprocess.run(consumer, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "gradients" not in done.stderr, done.stderr
    results = dict(np.load(tmp_path / "out.npz"))
    path = solve(u0[:1], "kdv", -0.25, 2**-4, model=workdir, snapshots=5).u
    assert relative(results.pop("path"), path) < 1e-12
    assert (
        relative(path, solve(u0[:1], "kdv", -0.25, 2**-4, method="midpoint", snapshots=5).u) > 1e-6
    )
    for case, u in results.items():
        batch, dt, steps = map(float, case.split())
        assert (
            relative(u, solve(u0[: int(batch)], "kdv", dt * steps, abs(dt), model=workdir).u[:, -1])
            < 1e-12
        )


@pytest.mark.filterwarnings("ignore:the grid of")
def test_beam_rolls_files_through_a_saved_model(tmp_path):
    model = store.load(store.shipped(EQUATIONS["qnls"]))
    saved_model.export(model, tmp_path / "saved", 16)
    u0 = np.stack([initial_field("rough", "qnls", 16, seed=seed) for seed in range(32)])
    np.save(tmp_path / "a.npy", u0)
    arguments = [str(tmp_path / name) for name in ("saved", "*.npy", "out")]
    (target,) = roll_out(*arguments, 0.125, 16)
    assert relative(np.load(target)[16:], solve(u0[16:], "qnls", 2.0, 0.125).u[:, -1]) < 1e-12
    with pytest.raises(StorageError, match="other settings"):
        roll_out(*arguments, 0.125, 8)
    np.save(tmp_path / "b.npy", np.full((16, 16), -1j))
    with pytest.raises(SolverError, match=r"b\.npy"):
        roll_out(*arguments, 0.125, 16)


@pytest.mark.filterwarnings("ignore:the grid of")
def test_a_formula_and_a_users_fields_give_a_model_and_its_export(tmp_path):
    formula = "i*u_t + u_xx - i*e*u_xxx = abs(u)^2*u"
    u0 = np.stack([initial_field("rough", "cnls", 24, seed=seed) for seed in range(6)])
    np.save(tmp_path / "fields.npy", u0)
    flags = f"--equation={formula}", "--parameters=e=0.04", "--input=fields.npy", "--length=7"
    small = (
        "--preset=smoke",
        "--steps=4",
        "--unroll=2",
        "--train_fields=8",
        "--t_final=2",
        "--octaves=5,6",
    )
    status, out, err = finish(command("train", *flags, *small, cwd=tmp_path))
    assert status == 0 and "test: 1 fields" in out, err
    assert "learns no physics from your data" in err
    folder, call = tmp_path / "runs" / "formula", {"length": 7, "parameters": {"e": 0.04}}
    learned, plain, truth = (
        solve(u0, formula, 1, **how, **call).u[:, -1]
        for how in (
            {"dt": 1 / 64, "model": folder},
            {"dt": 1 / 64, "method": "midpoint"},
            {"dt": 1e-3},
        )
    )
    assert relative(learned, truth) < relative(plain, truth) / 3
    saved = tf.saved_model.load(folder / "saved_model")
    assert relative(saved.rollout(u0, np.float64(1 / 64), np.int32(64)), learned) < 1e-12
