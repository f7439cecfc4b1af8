"""Ensembles: their members, their statistics, and what a second run does."""

import dataclasses
import tracemalloc

import numpy as np
import pytest
import xarray

from beam_pipelines import ensemble as pipeline
from hinlri_tf import SolverError, solve
from hinlri_tf.ensembles import folder
from hinlri_tf.ensembles.members import Ensemble
from hinlri_tf.running.sinks import Sink
from tests.helpers import command, finish, waves

pytestmark = pytest.mark.filterwarnings("ignore::hinlri_tf.AccuracyWarning")


def run(ensemble, count, path, size=8):
    """The statistics by name, and the outcome, without Beam."""
    outcome = folder.ensure(ensemble, count, path, size)
    return {name: x for name, (_, x) in outcome.content.variables.items()}, outcome


def initial(ensemble, count, name="u"):
    return np.concatenate([ensemble.fields(member)[name] for member in range(count)])


def test_the_statistics_are_those_of_a_batched_solve(tmp_path):
    ensemble = waves()
    found, _ = run(ensemble, 20, tmp_path)
    u = solve(**{**ensemble.call, "u0": initial(ensemble, 20)}).u
    density = np.abs(u) ** 2
    power = np.abs(np.fft.fftshift(np.fft.fft(u, norm="forward"), -1)) ** 2
    np.testing.assert_allclose(found["k"], np.arange(-32, 32) * 2 * np.pi / 32)
    np.testing.assert_allclose(found["spectrum"], power.mean(0), atol=1e-15)
    np.testing.assert_allclose(found["spectrum_error"], power.std(0, ddof=1) / 20**0.5, atol=1e-12)
    np.testing.assert_allclose(found["member_peak"], density.max((1, 2)))

    def kurtosis(x):
        return np.mean(x**2, (0, 2)) / np.mean(x, (0, 2)) ** 2

    np.testing.assert_allclose(found["kurtosis"], kurtosis(density))
    jackknife = np.std([kurtosis(np.delete(density, i, 0)) for i in range(20)], 0) * 19**0.5
    np.testing.assert_allclose(found["kurtosis_error"], jackknife, rtol=0.2)
    edges = np.append(0, np.cumsum(found["bin_width"]))
    for name, samples in (("intensity_pdf", density[:, -1]), ("peak_pdf", density[:, -1].max(-1))):
        np.testing.assert_allclose(found[name][-1], np.histogram(samples, edges, density=True)[0])


@pytest.mark.parametrize(("equation", "gaussian"), [("cnls", 2), ("kdv", 3)])
def test_linear_waves_keep_their_spectrum_and_stay_gaussian(equation, gaussian, tmp_path):
    ensemble = dataclasses.replace(
        waves(equation=equation, nonlinearity=0, method=None), powers={"u": 2.5}
    )
    found, _ = run(ensemble, 400, tmp_path, 200)
    shape = np.exp(-(found["k"] ** 2)) * (found["k"] > found["k"][0])
    assert np.all(
        np.abs(found["spectrum"] - 2.5 * shape / shape.sum())
        <= 4.5 * found["spectrum_error"] + 1e-15
    )
    assert np.all(np.abs(found["kurtosis"] - gaussian) < 3 * found["kurtosis_error"])
    assert found["kurtosis_error"].max() < 0.06


def test_integrable_turbulence(tmp_path):
    status, out, err = finish(
        command(
            "ensemble",
            "--equation=cnls",
            "--dispersion=0.5",
            "--nonlinearity=1",
            "--spectrum=exp(-4*k**2)",
            "--members=48",
            "--num_points=1024",
            "--length=128",
            "--t_final=10",
            "--dt=0.01",
            "--method=strang",
            "--save_members=3",
            f"--output={tmp_path}",
        )
    )
    assert status == 0 and "48 solved now" in out, err
    with xarray.open_dataset(tmp_path / "statistics.nc") as found:
        assert found.spectrum.dims == ("t", "k")
        assert abs(found.kurtosis[0] - 2) < 0.1 and abs(found.kurtosis[-5:].mean() - 4) < 0.3
        tail = (found.intensity_pdf * found.bin_width).where(found.intensity > 10).sum("intensity")
        assert tail[-1] > 30 * np.exp(-10) > tail[0]
    assert (tmp_path / "statistics.png").exists()
    assert np.load(tmp_path / "member_3.npz")["u"].shape == (1024,)


def test_a_second_run_does_what_is_missing_and_more_members_extend_it(tmp_path):
    ensemble = waves()
    assert [run(ensemble, count, tmp_path / "a")[1].solved for count in (11, 11, 30, 20)] == [
        11,
        0,
        19,
        1,
    ]
    next((tmp_path / "a" / "blocks").glob("000000000-*")).unlink()
    extended, outcome = run(ensemble, 30, tmp_path / "a")
    alone = dataclasses.replace(ensemble, call={**ensemble.call, "workers": 1})
    fresh = pipeline.run(alone, 30, tmp_path / "b").content.variables
    assert outcome.solved == 8
    for name, (_, x) in fresh.items():
        np.testing.assert_allclose(extended[name], x, rtol=1e-9, atol=1e-15)
    with pytest.raises(ValueError, match="seed is 0 there, and 1 here"):
        run(dataclasses.replace(ensemble, seed=1), 30, tmp_path / "a")
    next((tmp_path / "a" / "blocks").glob("000000000-*")).write_bytes(b"PK")
    with pytest.raises(ValueError, match=r"npz is damaged"):
        run(ensemble, 30, tmp_path / "a")


def test_members_that_blow_up_are_counted_and_left_out(tmp_path):
    call = {"u0": {}, "equation": "u_t = u_xx + u^2", "num_points": 16, "dt": 0.01, "t_final": 2}
    ensemble = Ensemble(call, {"u": "exp(-4*k^2)"}, {})
    found, outcome = run(ensemble, 16, tmp_path / "a")
    powers = []
    for member, u0 in enumerate(initial(ensemble, 16)):
        if member in outcome.failures:
            with pytest.raises(SolverError) as error:
                solve(**{**call, "u0": u0})
            assert found["failure_time"][member] == error.value.time
        else:
            powers.append(np.mean(solve(**{**call, "u0": u0}).u ** 2, -1))
    assert 0 < outcome.content.attributes["blown_up"] == 16 - len(powers) < 16
    np.testing.assert_allclose(found["power"], np.mean(powers, 0))
    with pytest.raises(SolverError, match="all 4 members failed"):
        run(dataclasses.replace(ensemble, call={**call, "u0": {"u": "9"}}), 4, tmp_path / "b")


def test_a_system_in_a_plane_with_a_table_and_a_background(tmp_path, monkeypatch):
    call = {
        "u0": {"u": "1"},
        "equation": ["i*u_t + laplacian(u) = n*u", "n_tt = laplacian(n + abs(u)^2)"],
        "length": (8, 12),
        "num_points": (16, 24),
        "t_final": 0.1,
        "snapshots": 4,
        "tolerance": 1e-3,
    }
    ensemble = Ensemble(
        call, {"u": (np.array([0.5, 2]), np.ones(2)), "n": "exp(-kx^2)/k^2"}, {"u": 0.01}
    )
    with pytest.warns(UserWarning, match="no value at k = 0"):
        held, _ = run(ensemble, 6, tmp_path / "a")
    assert np.isrealobj(initial(ensemble, 1, "n")) and np.iscomplexobj(initial(ensemble, 1))
    np.testing.assert_allclose(held["spectrum"] @ held["modes"], held["power"])
    assert held["power"][0] == pytest.approx(1.01, abs=0.005) and held["power_n"][0] > 0.3
    monkeypatch.setattr(Sink, "capacity", 0)
    np.testing.assert_allclose(
        run(ensemble, 6, tmp_path / "b")[0]["spectrum_n"], held["spectrum_n"], atol=1e-14
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"spectra": {"u": "k"}}, "nowhere negative"),
        ({"spectra": {"u": "0*k"}}, "zero on the grid"),
        ({"spectra": {"u": "exp(-q)"}}, "q"),
        ({"spectra": {"v": "1"}}, "no field v"),
        ({"powers": {"u": -1}}, "power must be"),
        ({"call": waves(method="euler").call}, "does not exist"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(changes, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        run(dataclasses.replace(waves(), **changes), 4, tmp_path)
    assert not any(tmp_path.iterdir())


def test_memory_does_not_grow_with_the_members(tmp_path):
    # The grid is large beside the 100 kB by which Python's own free lists may grow.
    peaks = []
    for count in (2, 16, 160):  # The first loads all that is loaded once.
        tracemalloc.start()
        run(waves(num_points=2048, t_final=0.1, workers=1), count, tmp_path / str(count))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_a_flat_spectrum_is_flat_in_its_last_shells(tmp_path):
    call = {"u0": {}, "equation": "i*u_t + laplacian(u) = 0", "length": (2 * np.pi,) * 2}
    call |= {"num_points": (32, 16), "t_final": 0.1}
    content = folder.ensure(Ensemble(call, {"u": "1"}, {}), 100, tmp_path, 100).content
    spectrum, modes = (content.variables[name][1] for name in ("spectrum", "modes"))
    assert modes.sum() == 31 * 15
    np.testing.assert_allclose(spectrum[:, -4:], 1 / modes.sum(), rtol=0.12)


def test_smooth_fields_with_a_fixed_step_are_told_the_quicker_method(tmp_path):
    with pytest.warns(UserWarning, match="method=split4"):
        folder.ensure(waves(method=None, num_points=128, t_final=0.04), 1, tmp_path, 1)
