"""Files written by each released format version still open, and mean what they meant."""

import dataclasses
import json
import shutil

import keras
import numpy as np
import pytest
import tensorflow as tf
import xarray

from beam_pipelines import ensemble
from beam_pipelines.rollout import roll_out
from hinlri_tf import initial_field, load, solve
from hinlri_tf.api.arguments import system_in
from hinlri_tf.api.saved_model import export
from hinlri_tf.datasets import dataset
from hinlri_tf.model import store
from hinlri_tf.support import files
from hinlri_tf.training import run, task
from tests.helpers import STORED, VERSION_1, command, finish, relative, waves

VERSION_2, VERSION_3, VERSION_4 = (STORED / f"version_{number}" for number in (2, 3, 4))
CALL = {"u0": "exp(i*cos(x))", "equation": "cnls", "num_points": 32, "dt": 0.05, "t_final": 0.2}
CALL |= {"snapshots": 3, "method": "strang"}


@pytest.mark.parametrize("name", ["kdv", "cnls", "qnls", "dense_phase"])
def test_models_take_the_same_step(name):
    model, expected = store.load(VERSION_1 / f"{name}.keras"), np.load(VERSION_1 / "steps.npz")
    before, after = expected[name]
    assert relative(model((before, expected["tau"])), after) < 1e-12


@pytest.mark.parametrize("name", ["kdv", "cnls", "qnls", "model"])
@pytest.mark.parametrize("stored", [VERSION_2, VERSION_3, VERSION_4], ids=["2", "3", "4"])
def test_scale_free_models_take_the_same_step(stored, name):
    model, expected = store.load(stored / f"{name}.keras"), np.load(stored / "steps.npz")
    before, *afters = expected[name]
    for tau, after in zip(expected["tau"], afters, strict=True):
        assert relative(model((before, np.full((1, 1), tau))), after) < 1e-12


@pytest.mark.parametrize("stored", [VERSION_1, VERSION_2, VERSION_4], ids=["1", "2", "4"])
def test_a_run_resumes_from_its_data_and_checkpoint(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "run")
    (folder / "model.keras").unlink()
    data = dataset.load(folder / "data")
    assert len(list(data.stream("train"))) == data.counts("train")["usable"] > 0
    resumed = run.train_model(run.read_config(folder), folder, data)
    for new, old in zip(resumed.get_weights(), store.load(stored).get_weights(), strict=True):
        np.testing.assert_allclose(new, old, rtol=1e-9)


def test_a_systems_run_and_data_open():
    data = dataset.load(VERSION_3 / "data")
    assert run.read_config(VERSION_3).data == data.config
    assert data.arrays("test")["states"].shape == (2, 2, 3 * 23)


@pytest.mark.parametrize("suffix", ["nc", "npz"])
def test_observables_and_stationary_states_open(suffix):
    observed, state = (load(VERSION_3 / f"{name}.{suffix}") for name in ("observed", "state"))
    assert observed.observed["peak"][-1] == pytest.approx(np.abs(observed.u[-1]).max())
    assert observed.observed_t.size == 5 and 0 < observed.observed_error["peak"] < 0.01
    assert (state.speed, state.mass, state.u.max()) == pytest.approx((4, 16 / 3, 2))


@pytest.mark.parametrize("suffix", ["nc", "npz"])
def test_a_solution_remembers_that_its_grid_was_automatic(suffix):
    path = VERSION_4 / f"automatic.{suffix}"
    assert solve(path, "i*u_t + u_xx = cos(40*x)*u", 1.01).x.size > 80 > load(path).x.size


def test_the_command_of_a_first_run_resumes_it(tmp_path):
    folder = shutil.copytree(VERSION_1, tmp_path / "run")
    (folder / "model.keras").unlink()
    status, _, err = finish(
        command("train", "--equation=kdv", "--preset=smoke", f"--workdir={folder}")
    )
    assert status == 0, err
    np.testing.assert_allclose(*(store.load(x).get_weights()[0] for x in (folder, VERSION_1)))


def test_the_command_of_a_second_run_keeps_the_defaults_of_its_release(tmp_path):
    config, _ = task.pose(system_in({"equation": "kawahara"}), "default", True, [])
    stored = dataclasses.asdict(config) | {"format_version": 2}
    stored["model"]["sweeps"] = 2
    del stored["model"]["learns_nodes"]
    (tmp_path / "config.json").write_text(json.dumps(stored))
    flags = ["--equation=kawahara", f"--workdir={tmp_path}", "--steps=7"]
    _, _, err = finish(command("train", *flags))
    assert "other settings (training.steps" in err and ";" not in err


def test_the_command_of_a_run_keeps_the_grids_that_it_began_on(tmp_path):
    config, _ = task.pose(system_in({"equation": "qnls"}), "default", True, [])
    stored = dataclasses.asdict(config) | {"format_version": 4}
    assert stored["data"]["train"]["grids"] == (512, 256)
    stored["data"]["train"]["grids"] = 128, 256
    (tmp_path / "config.json").write_text(json.dumps(stored))
    flags = ["--equation=qnls", f"--workdir={tmp_path}", "--steps=7"]
    _, _, err = finish(command("train", *flags))
    assert "other settings (training.steps" in err and ";" not in err


@pytest.mark.parametrize("model", [[], ["--latent_modes=16"]])
def test_a_dataset_keeps_its_grids_for_either_corrector(tmp_path, model):
    config, _ = task.pose(system_in({"equation": "qnls"}), "default", True, [])
    stored = {"format_version": 3, "blocks_per_shard": 4, "config": dataclasses.asdict(config.data)}
    stored["config"]["train"]["grids"] = 128, 256
    (tmp_path / files.SETTINGS).write_text(json.dumps(stored))
    flags = ["--equation=qnls", f"--data={tmp_path}", f"--workdir={tmp_path / 'run'}", *model]
    _, _, err = finish(command("train", *flags, "--test_fields=7"))
    assert "other settings (test.fields is 8, not 7)" in err


@pytest.mark.filterwarnings("ignore::hinlri_tf.AccuracyWarning")
def test_a_saved_model_gives_its_models_numbers():
    u0 = initial_field("rough", "qnls", 16)[None]
    saved = tf.saved_model.load(VERSION_1 / "saved_model")
    u = saved.rollout(u0, np.float64(0.0625), np.int32(4))
    assert (
        relative(u, solve(u0, "qnls", 0.25, 0.0625, model=VERSION_1 / "qnls.keras").u[:, -1])
        < 1e-12
    )


@pytest.mark.parametrize("name", ["solution.npz", "solution.nc"])
def test_solutions_open(name):
    stored, now = load(VERSION_1 / name), solve(**CALL)
    assert relative(stored.u, now.u) < 1e-13 and stored.t.tolist() == [0, 0.1, 0.2]
    assert (stored.method, stored.steps, stored.mass_drift.size) == ("strang", 4, 3)
    assert stored.grid_error == pytest.approx(now.grid_error, rel=0.3)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_unfinished_solution_and_an_ensemble_carry_on(tmp_path):
    folder = shutil.copytree(VERSION_1, tmp_path / "copy")
    assert load(folder / "unfinished.nc").t.tolist() == [0, 0.1]
    solve(**CALL, output=folder / "unfinished.nc")
    assert relative(load(folder / "unfinished.nc").u, load(folder / "solution.nc").u) < 1e-13
    old = xarray.load_dataset(folder / "ensemble" / "statistics.nc")
    assert ensemble.run(waves(snapshots=2), 5, folder / "ensemble").solved == 2
    ensemble.run(waves(snapshots=2), 5, tmp_path / "fresh")
    new, fresh = (
        xarray.load_dataset(x / "statistics.nc") for x in (folder / "ensemble", tmp_path / "fresh")
    )
    xarray.testing.assert_allclose(new, fresh, atol=1e-12)
    np.testing.assert_array_equal(new.member_peak[:3], old.member_peak)


@pytest.mark.filterwarnings("ignore::hinlri_tf.AccuracyWarning")
def test_a_fixed_step_gives_the_numbers_of_the_first_release():
    stored = np.load(VERSION_1 / "fixed_steps.npz")
    for key in stored.files:
        equation, method, conserve = key.split()
        u0 = initial_field("rough", equation, 90, seed=3) + 0.2
        keywords = {"length": 5.0, "dispersion": 0.7, "conserve": conserve == "True"}
        if method == "default":  # With the weights that were shipped then.
            method, keywords["model"] = None, VERSION_1 / f"{equation}.keras"
        assert (
            relative(
                solve(u0, equation, -0.02, 0.004, method=method, **keywords).u[-1], stored[key]
            )
            < 1e-11
        ), key


def test_a_folder_whose_name_is_a_pattern_leaves_its_neighbour_alone(tmp_path):
    neighbour = shutil.copytree(VERSION_1, tmp_path / "run1")
    folder = shutil.copytree(VERSION_1, tmp_path / "run[1]")
    (folder / "model.keras").unlink()
    config = run.read_config(folder)
    longer = dataclasses.replace(config.training, steps=43, checkpoint_every=1)
    (folder / run.CONFIG).write_text(
        json.dumps(
            {
                "format_version": 1,
                **dataclasses.asdict(config),
                "training": dataclasses.asdict(longer),
            }
        )
    )
    before = sorted(neighbour.rglob("*"))
    model = run.train_model(run.read_config(folder), folder, dataset.load(folder / "data"))
    assert sorted(neighbour.rglob("*")) == before
    assert sorted(path.name for path in folder.glob("checkpoints/*.index")) == [
        "ckpt-42.index",
        "ckpt-43.index",
    ]

    export(model, folder / "saved_model", 16)
    np.save(folder / "a.npy", np.zeros(16))
    np.save(neighbour / "b.npy", np.zeros(16))
    done = roll_out(
        str(folder / "saved_model"), str(folder / "*.npy"), str(tmp_path / "out?"), 0.1, 1
    )
    assert done == [str(tmp_path / "out?" / "a.npy")]
    (folder / "c.npy").write_bytes(b"damaged")
    with pytest.raises(ValueError, match=r"^cannot use .*c\.npy[^\n]*$"):
        roll_out(str(folder / "saved_model"), str(folder / "*.npy"), str(tmp_path / "out?"), 0.1, 1)


def test_keras_loads_a_model_after_the_documented_import():
    import hinlri_tf.model.network  # noqa: F401

    model = keras.saving.load_model(VERSION_1 / "kdv.keras")
    np.testing.assert_array_equal(
        model.get_weights()[0], store.load(VERSION_1 / "kdv.keras").get_weights()[0]
    )


@pytest.mark.parametrize("name", ["observables", "stationary", "automatic_grid"])
def test_an_older_npz_may_have_a_field_with_the_name_of_a_newer_entry(name, tmp_path):
    solution = solve({"u": "sin(x)", "v": "cos(x)"}, ["u_t = v_x", "v_t = u_x"])
    solution.save(tmp_path / "new.npz")
    entries = dict(np.load(tmp_path / "new.npz"))
    del entries["fields"]  # An older file has no list of its fields.
    entries[name] = entries.pop("v")
    np.savez(tmp_path / "old.npz", **entries)
    assert np.array_equal(load(tmp_path / "old.npz").fields[name], solution.fields["v"])
