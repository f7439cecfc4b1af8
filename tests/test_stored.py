"""Files written by each released format version still open, and mean what they meant."""

import shutil

import numpy as np
import pytest

from hinlri_tf.datasets import dataset
from hinlri_tf.model import store
from hinlri_tf.training import run
from tests.helpers import ROOT, relative

VERSION_1 = ROOT / "tests" / "stored" / "version_1"


@pytest.mark.parametrize("name", ["kdv", "cnls", "qnls", "dense_phase"])
def test_models_take_the_same_step(name):
    model, expected = store.load(VERSION_1 / f"{name}.keras"), np.load(VERSION_1 / "steps.npz")
    before, after = expected[name]
    assert relative(model((before, expected["tau"])), after) < 1e-12


def test_a_run_resumes_from_its_data_and_checkpoint(tmp_path):
    folder = shutil.copytree(VERSION_1, tmp_path / "run")
    (folder / "model.keras").unlink()
    data = dataset.load(folder / "data")
    assert len(list(data.stream("train", 64))) == data.counts("train")["usable"] > 0
    resumed = run.train_model(run.read_config(folder), folder, data)
    for new, old in zip(resumed.get_weights(), store.load(VERSION_1).get_weights(), strict=True):
        np.testing.assert_allclose(new, old, rtol=1e-9)
