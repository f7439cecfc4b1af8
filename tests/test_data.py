"""Random fields, references, and datasets written by Beam."""

import dataclasses
import json
import re
import shutil
import socket

import numpy as np
import pytest
import tensorflow as tf

from beam_pipelines.generate import generate
from hinlri_tf import solve
from hinlri_tf.datasets import dataset, references, shards
from hinlri_tf.datasets.config import SplitConfig
from hinlri_tf.equations import EQUATIONS
from hinlri_tf.fields import gaussian
from hinlri_tf.io import tfrecords
from hinlri_tf.running.rollout import distance, rollout
from hinlri_tf.schemes import SCHEMES
from hinlri_tf.support.errors import StorageError
from tests.helpers import ROOT, all_records, coefficients, command, finish, relative, tiny_data


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    def refuse(*arguments):
        raise AssertionError("the local pipeline used a socket")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket.socket, "bind", refuse)
        patch.setattr(socket.socket, "connect", refuse)
        return generate(tiny_data(), tmp_path_factory.mktemp("data"), blocks_per_shard=1)


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original.folder, tmp_path / "data")


def test_fields_have_their_spectrum_and_norm():
    grid = EQUATIONS["cnls"].grid(512)
    c = gaussian.sample(grid, 16, gamma=1.0)
    np.testing.assert_allclose(2 * np.pi * grid.mass(c), 1, rtol=1e-14)
    high = np.abs(grid.k) > 4
    slope = np.polyfit(np.log(np.abs(grid.k[high])), np.log(np.abs(c[:, high])).mean(axis=0), 1)[0]
    assert slope == pytest.approx(-1.5, abs=0.05) and not c[:, 0].any()
    assert distance(grid, gaussian.sample(grid, 16, "train", 1.0), c).min() > 0.1


@pytest.mark.parametrize("name", EQUATIONS)
def test_reference_errors_bound_the_distance_from_lawson(name):
    equation = EQUATIONS[name]
    grid, tau = equation.grid(16), np.array([1 / 8, 1 / 16])
    c = coefficients(grid, 2)
    reference = references.solve(equation, grid, c, tau, stride=1, saves=4, refinement=64)
    exact = rollout(equation, grid, SCHEMES["lawson4"], c, tau / 1024, 4096)
    assert reference.usable.all()
    assert np.all(distance(grid, reference.states[:, -1], exact) < reference.error)


def test_records_do_not_depend_on_the_sharding(original, tmp_path):
    other = generate(tiny_data(), tmp_path / "a", blocks_per_shard=3)
    assert len(other.shards) < len(original.shards)
    assert all_records(other) == all_records(original)
    assert not set(all_records(generate(tiny_data(seed=1), tmp_path / "b"))) & set(
        all_records(original)
    )


def test_records_keep_double_precision(original):
    record = next(original.stream("test").as_numpy_iterator())
    np.testing.assert_array_equal(
        record["states"][0], gaussian.sample(EQUATIONS["qnls"].grid(16), 1)[0]
    )
    assert 0 < record["error"] < references.MARGIN * record["baseline"]


def test_blown_up_fields_are_counted(tmp_path):
    wild = SplitConfig(8, (16,), (3, 4), gaussian.Distribution(norm=(1, 300)))
    data = dataset.ensure(dataclasses.replace(tiny_data(), train=wild), tmp_path)
    counts = data.counts("train")
    assert counts["blown_up"] > 0 and sum(counts.values()) == 8
    assert len(list(data.stream("train"))) == counts["usable"] > 0


def test_a_rerun_keeps_finished_shards(original, folder):
    lost, kept = (folder / shard.name for shard in shards.plan(tiny_data(), 1)[:2])
    lost.rename(folder / ".partial-left-behind")
    with pytest.raises(StorageError, match=lost.name):
        dataset.load(folder)
    stamp = kept.stat().st_mtime_ns
    assert all_records(generate(tiny_data(), folder)) == all_records(original)
    assert kept.stat().st_mtime_ns == stamp and not list(folder.glob(".partial*"))


@pytest.mark.parametrize("finished", [True, False])
def test_other_settings_are_refused(folder, finished):
    if not finished:
        (folder / "manifest.json").unlink()
    with pytest.raises(StorageError, match=r"train\.fields is 20, not 24"):
        generate(tiny_data(fields=24), folder)


def test_a_folder_of_other_files_is_refused(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(StorageError, match="empty folder"):
        generate(tiny_data(), tmp_path)


@pytest.mark.parametrize("damage", ["truncated", "flipped", "short", "swapped"])
def test_a_damaged_shard_is_named(folder, damage):
    path, other = (folder / shard.name for shard in shards.plan(tiny_data(), 1)[:2])
    content = path.read_bytes()
    if damage == "short":
        tfrecords.write(str(path), list(tfrecords.read(str(path)))[:-1])
    else:
        flipped = content[:500] + bytes([content[500] ^ 1]) + content[501:]
        path.write_bytes(
            {"truncated": content[:-9], "flipped": flipped, "swapped": other.read_bytes()}[damage]
        )
    with pytest.raises(StorageError, match=f"{path.name} is damaged"):
        generate(tiny_data(), folder)


def test_any_file_system_that_tensorflow_knows(original):
    assert all_records(generate(tiny_data(), "ram://dataset")) == all_records(original)


@pytest.mark.filterwarnings("ignore:the grid of")
def test_the_manuals_decoder_gives_records_in_the_users_units(tmp_path):
    x = np.arange(32) * (2 * np.pi / 32)
    u0 = np.array([mean + np.cos(x) + np.sin(3 * x) * mean for mean in (0.3, 0.5, 0.7)])
    np.save(tmp_path / "u.npy", u0)
    flags = "--equation=kdv", "--input=u.npy", "--length=20", "--nonlinearity=3", "--output=data"
    sizes = "--preset=smoke", "--train_fields=8", "--t_final=2", "--octaves=4,5"
    status, _, err = finish(command("generate", *flags, *sizes, cwd=tmp_path))
    assert status == 0, err
    page, names = (ROOT / "docs" / "formats.md").read_text("utf-8"), {"np": np}
    exec(re.search(r"```py\n(def decoded.*?)```", page, re.S)[1], names)
    (shard,) = (tmp_path / "data").glob("test-*")
    (record,) = tf.data.TFRecordDataset(str(shard)).as_numpy_iterator()
    units = json.loads((tmp_path / "data" / "manifest.json").read_text())["units"]
    (start, end), tau = names["decoded"](tf.train.Example.FromString(record), units, "test", 32)
    assert relative(start, u0[2]) < 1e-13 and tau == pytest.approx(2 / 32)
    # The record is seen from the frame that the mean carries along.
    formula = "u_t + u_xxx/6 + 3*(u - 0.7)*u_x = 0"
    truth = solve(u0[2], formula, 2, 1e-3, length=20, method="lawson4").u[-1]
    assert relative(end, truth) < 1e-4
