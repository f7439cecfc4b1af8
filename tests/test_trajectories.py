"""Datasets of trajectories, and ensembles with noise or sweeps."""

import json

import numpy as np
import pytest

from hinlri_tf import AccuracyWarning, load, solve
from hinlri_tf.api.members import Range
from hinlri_tf.ensembles import dataset, folder
from hinlri_tf.ensembles.members import Ensemble
from tests.helpers import STORED, relative

CALL = {"u0": {}, "equation": "u_t = (a + i)*laplacian(u) - abs(u)^2*u", "length": [6, 7]}
CALL |= {"num_points": [16, 12], "snapshots": 3, "tolerance": 1e-5, "observe": {"m": "mean(u)"}}
PLANE = Ensemble(CALL, {"u": "exp(-k^2)"}, {"u": 0.1}, 3, None, {"a": Range(0.5, 1)})


def test_a_dataset_holds_each_members_solution_and_can_be_extended(tmp_path):
    dataset.ensure(PLANE, 3, tmp_path, 2)
    manifest, solved = dataset.ensure(PLANE, 5, tmp_path, 4)
    found = load(tmp_path)
    assert solved == 3 and [x["members"] for x in manifest["shards"]] == [2, 2, 1]
    assert found.u.shape == (5, 3, 16, 12) and len(set(found.sweep["a"].clip(0.5, 1))) == 5
    again = solve(
        **CALL | {"u0": found.u[4, 0], "tolerance": 1e-8}, parameters={"a": found.sweep["a"][4]}
    )
    assert (
        0
        < relative(found.u[4], again.u)
        < found.error_estimate
        == manifest["error_estimate"]
        < 1e-5
    )
    np.testing.assert_allclose(found.observed["m"], found.u.mean((2, 3)), atol=1e-14)
    np.testing.assert_allclose(found.y, again.y)


def test_a_member_that_blows_up_is_marked(tmp_path):
    call = {"u0": {"u": "1"}, "equation": "u_t = a*u^2", "num_points": 8, "snapshots": 3}
    with pytest.warns(AccuracyWarning, match="1 of 2 members failed"):
        manifest, _ = dataset.ensure(Ensemble(call, {}, {}, sweep={"a": [1.5, 0.5]}), 2, tmp_path)
    found = load(tmp_path)
    assert manifest["failed"] == 1 and found.failed.tolist() == [True, False]
    np.testing.assert_allclose(found.u[..., 0], [[1, 4, np.nan], [1, 4 / 3, 2]], 1e-3)


def test_another_or_a_damaged_or_an_unfinished_dataset_is_refused(tmp_path):
    dataset.ensure(PLANE, 2, tmp_path, 1)
    with pytest.raises(ValueError, match="seed is 3 there"):
        dataset.ensure(
            Ensemble(CALL, PLANE.spectra, PLANE.powers, 4, None, PLANE.sweep), 2, tmp_path
        )
    first, second = sorted(tmp_path.glob("*.tfrecord"))
    first.write_bytes(second.read_bytes())
    with pytest.raises(ValueError, match="differs from the manifest"):
        load(tmp_path)
    (tmp_path / "manifest.json").unlink()
    with pytest.raises(ValueError, match="not finished"):
        load(tmp_path)
    settings = json.loads((tmp_path / "settings.json").read_text())
    (tmp_path / "settings.json").write_text(json.dumps(settings | {"format_version": 2}))
    with pytest.raises(ValueError, match="format version 2"):
        load(tmp_path)


@pytest.mark.parametrize("name", ["trajectories_version_1", "sweep.nc", "sweep.npz"])
def test_stored_members_open_and_their_seed_keeps_its_paths(name):
    found = load(STORED / "members" / name)
    call = {"num_points": 8, "snapshots": 3, "noise": {"eta": "real"}, "seed": 2}
    call["events"] = [(0.5, "u = u + eta")]
    again = solve("cos(x)", "u_t = a*u_xx - u^3 + eta", 1, 1 / 32, sweep=found.sweep, **call)
    assert found.sweep["a"].tolist() == [1, 2] and relative(found.u, again.u) < 1e-12


@pytest.mark.filterwarnings("ignore:dt=")
def test_a_noisy_ensemble_gives_each_mean_the_error_from_its_steps(tmp_path):
    def statistics(dt):
        call = {"u0": {"u": "1"}, "equation": "u_t = u_xx - u^3 + eta", "num_points": 8, "dt": dt}
        call |= {"noise": {"eta": "real"}, "observe": {"m": "mean(u^2)"}, "method": "etd1"}
        content = folder.ensure(Ensemble(call, {}, {}), 64, tmp_path / str(dt), 32).content
        return {name: x for name, (_, x) in content.variables.items()}

    found, exact = statistics(2**-3), statistics(2**-9)
    for name in ("power", "observed_m", "peak"):
        error = abs(found[name] - exact[name])[-1]
        assert error < found[f"{name}_step_error"][-1] < 4 * error
        assert exact[f"{name}_step_error"][-1] < exact[f"{name}_error"][-1] / 10
    means = [name for name in found if f"{name}_error" in found]
    assert len(means) == 7 and all(f"{name}_step_error" in found for name in means)
