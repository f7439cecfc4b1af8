"""Files written by each released format version still open, and mean what they meant."""

import dataclasses
import json
import shutil

import keras
import numpy as np
import pytest

from beam_pipelines.rollout import roll_out
from hinlri_tf import initial_field, solve
from hinlri_tf.datasets import dataset
from hinlri_tf.model import store
from hinlri_tf.training import run
from hinlri_tf.training.export import export
from tests.helpers import VERSION_1, relative


@pytest.mark.parametrize("name", ["kdv", "cnls", "qnls", "dense_phase"])
def test_models_take_the_same_step(name):
    model, expected = store.load(VERSION_1 / f"{name}.keras"), np.load(VERSION_1 / "steps.npz")
    before, after = expected[name]
    assert relative(model((before, expected["tau"])), after) < 1e-12


def test_a_run_resumes_from_its_data_and_checkpoint(tmp_path):
    folder = shutil.copytree(VERSION_1, tmp_path / "run")
    (folder / "model.keras").unlink()
    data = dataset.load(folder / "data")
    assert len(list(data.stream("train"))) == data.counts("train")["usable"] > 0
    resumed = run.train_model(run.read_config(folder), folder, data)
    for new, old in zip(resumed.get_weights(), store.load(VERSION_1).get_weights(), strict=True):
        np.testing.assert_allclose(new, old, rtol=1e-9)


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
