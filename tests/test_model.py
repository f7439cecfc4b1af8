"""The fixed-scale corrector, and every model's bounds and storage."""

import io
import json
import zipfile

import h5py
import keras
import numpy as np
import pytest
import tensorflow as tf

from hinlri_tf import AccuracyWarning, solve
from hinlri_tf.equations import CANONICAL, EQUATIONS
from hinlri_tf.model import store
from hinlri_tf.model.config import ModelConfig
from hinlri_tf.model.fixed_scale.gain import describe, trust
from hinlri_tf.model.network import HinLri, SpectralBound
from hinlri_tf.running.rollout import distance
from hinlri_tf.schemes.midpoint import MIDPOINT, Iteration
from hinlri_tf.support.errors import StorageError
from hinlri_tf.training import diagnostics
from tests.helpers import VERSION_1, coefficients, perturbed_model, relative

ALL_HEADS = ("latent", "grid", "dense", "phase")
TAU = tf.constant([[2.0**-4]], tf.float64)


def one_step(scheme, equation, c, tau=TAU, n=48):
    return scheme.build(equation, equation.grid(n), tau)(tf.constant(c)).numpy()


@pytest.mark.parametrize("key", CANONICAL)
def test_untrained_model_is_midpoint(key):
    model, equation = HinLri(ModelConfig(key, heads=ALL_HEADS)), CANONICAL[key]
    c = coefficients(equation.grid(48), 2, mean=0.1)
    assert relative(model((c, TAU)), one_step(MIDPOINT, equation, c)) < 1e-16
    assert max(model.spectral_norms().values()) <= 2.1 + 1e-12
    assert {weight.dtype for weight in model.weights} == {"float64"}
    assert keras.config.floatx() == "float32"


@pytest.mark.parametrize("head", ALL_HEADS)
def test_each_head_acts_unless_the_gain_is_zero(head):
    model = perturbed_model("cnls", heads=(head,))
    equation = model.equation
    c = coefficients(equation.grid(48), 2) * [[1], [4]]
    base = one_step(MIDPOINT, equation, c)
    model.corrector.calibration.ranges.assign([[-1, -9, -9], [1, 9, 9]])
    inside, outside = distance(equation.grid(48), one_step(model.scheme, equation, c), base)
    assert inside > 1e-9 and outside == 0
    model.corrector.calibration.gains.assign(np.zeros(17))
    np.testing.assert_array_equal(one_step(model.scheme, equation, c), base)


def test_corrector_acts_on_every_kappa_th_iteration():
    equation, seen = EQUATIONS["qnls"], []

    def correction(stage):
        seen.append(np.linalg.norm(stage.residual))
        return 0 * stage.residual

    grid = equation.grid(16)
    Iteration(iterations=5, period=2).build(equation, grid, TAU, correction)(
        tf.constant(coefficients(grid))
    )
    assert len(seen) == 2 and seen[1] < seen[0] / 100


def test_spectral_bound_clips_and_never_scales_up():
    matrix = np.random.default_rng(0).standard_normal((9, 5))
    values = np.linalg.svd(matrix, compute_uv=False)
    clipped = np.linalg.svd(SpectralBound(2.5)(tf.constant(matrix)), compute_uv=False)
    assert values.max() > 2.5 > values.min()
    np.testing.assert_allclose(clipped, np.minimum(values, 2.5), rtol=1e-14)


@pytest.mark.parametrize("key", EQUATIONS)
def test_the_papers_model_has_the_papers_size(key):
    model = HinLri(ModelConfig(key, base="res1", heads=("dense",), latent_modes=32))
    assert model.count_params() == pytest.approx(1.2e5, rel=0.2)


def test_a_weaker_base_warns(tmp_path):
    store.save(HinLri(ModelConfig("kdv", base="res1", heads=("dense",))), tmp_path)
    with pytest.warns(AccuracyWarning, match="weaker step"):
        solve(np.sin(np.arange(8) * np.pi / 4), "kdv", 0.01, 0.01, model=tmp_path)


def test_model_survives_storage(tmp_path):
    model = perturbed_model("kdv", heads=ALL_HEADS, basis="learned")
    model.corrector.calibration.gains.assign(np.linspace(0, 1, 17))
    store.save(model, tmp_path)
    c = coefficients(model.equation.grid(48))
    for loaded in (store.load(tmp_path), keras.saving.load_model(tmp_path / "model.keras")):
        np.testing.assert_array_equal(loaded((c, TAU)), model((c, TAU)))


def test_damaged_and_future_models_are_refused(tmp_path):
    whole = store.shipped(EQUATIONS["kdv"])
    (tmp_path / "model.keras").write_bytes(whole.read_bytes()[:5000])
    with pytest.raises(StorageError, match="cannot load"):
        store.load(tmp_path)
    with zipfile.ZipFile(whole) as source, zipfile.ZipFile(tmp_path / "model.keras", "w") as copy:
        config = json.loads(source.read("config.json"))
        config["config"]["format_version"] = 99
        copy.writestr("config.json", json.dumps(config))
        copy.writestr("model.weights.h5", source.read("model.weights.h5"))
    with pytest.raises(StorageError, match="version 99"):
        store.load(tmp_path)


@pytest.mark.parametrize(
    ("replacement", "message"),
    [
        (None, "no weight calibration.gains"),
        (np.ones(3), "no weight calibration.gains"),
        (np.full(17, np.nan), "non-finite"),
        (h5py.ExternalLink("other.h5", "gains"), "no weight calibration.gains"),
    ],
)
def test_a_missing_or_damaged_weight_is_refused(replacement, message, tmp_path):
    with zipfile.ZipFile(VERSION_1 / "kdv.keras") as source:
        config, weights = source.read("config.json"), io.BytesIO(source.read("model.weights.h5"))
    with h5py.File(weights, "r+") as stored:
        del stored["vars/calibration.gains"]
        if replacement is not None:
            stored["vars/calibration.gains"] = replacement
    with zipfile.ZipFile(tmp_path / "model.keras", "w") as copy:
        copy.writestr("config.json", config)
        copy.writestr("model.weights.h5", weights.getvalue())
    with pytest.raises(StorageError, match=message):
        store.for_equation(EQUATIONS["kdv"], tmp_path)


@pytest.mark.parametrize("key", EQUATIONS)
def test_the_gain_fades_outside_the_trained_ranges(key):
    model, grid = store.load(VERSION_1 / f"{key}.keras"), EQUATIONS[key].grid(256)
    c = coefficients(grid)[0]
    unseen = [c, 10 * c, 1e-3 * c, 0.3 * (grid.k == 40) + 0j]
    np.testing.assert_array_equal(
        model.corrector.calibration.fade(describe(grid, np.stack(unseen)))[:, 0], [1, 0, 0, 0]
    )


def test_no_trust_in_a_spectral_bump_or_a_long_step():
    equation = EQUATIONS["cnls"]
    grid = equation.grid(256)
    c = coefficients(grid)[0]
    fields = tf.constant(np.stack([c, c + 0.3 * (grid.k == 40), 3 * c, 0 * c]))
    np.testing.assert_array_equal(trust(equation, grid, fields, TAU)[:, 0], [1, 0, 0, 1])


def test_diagnostics():
    equation = EQUATIONS["qnls"]
    model, grid = store.load(store.shipped(equation)), equation.grid(32)
    c = coefficients(grid, 4)
    left, outside = diagnostics.defect_ratio(model, grid, c, 4)
    assert 0 < left < 0.5 and outside == 0
    lipschitz = diagnostics.Lipschitz(model, grid)
    assert 0 < lipschitz.measured(coefficients(grid, 4, seed=1), 4) < lipschitz.bound(c, 4) < 10
