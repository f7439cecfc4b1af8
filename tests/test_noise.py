"""Noise in time, against exact results."""

import numpy as np
import pytest
import scipy.stats

from hinlri_tf import SolverError, engines, solve
from hinlri_tf.engines import xla
from hinlri_tf.running import brownian
from tests.helpers import points, relative

NLS = "i*u_t + u_xx + abs(u)^2*u = 0.3*eta"
NOISY_NLS = {"u0": "1 + cos(x)/2", "equation": NLS, "noise": {"eta": "complex"}, "num_points": 16}


def modes(u):
    return np.fft.fft(u, norm="forward")


def is_near(samples, expected, errors=4):
    """Whether the mean over the first axis is within a few standard errors of `expected`."""
    error = np.std(samples, 0) / np.sqrt(len(samples))
    return np.all(np.abs(np.mean(samples, 0) - expected) <= errors * error + 1e-12)


def path(counts, rates, spans=(1.0, 0.5, 0.25), first=0):
    steps = brownian.Tree(spans, counts)
    found = brownian.Path(steps, brownian.Bridge(rates), np.random.SeedSequence(1))
    return found.over(first, sum(counts)).copy(), np.repeat(np.divide(spans, counts), counts)[
        first:
    ]


def test_the_steps_of_a_path_are_independent_and_have_their_covariance():
    rates = np.repeat([[0], [-3 + 40j]], 20_000, 1)
    x, lengths = path((3, 2, 1), rates)
    rows = x.reshape(12, -1)
    z = np.multiply.outer(lengths, rates[:, :1] + rates[:, 0].conj()) + 1e-30
    expected = np.zeros((6, 2, 6, 2), complex)
    expected[range(6), :, range(6)] = lengths[:, None, None] * np.expm1(z) / z
    np.testing.assert_allclose(rows @ rows.conj().T / 20_000, expected.reshape(12, 12), atol=0.01)
    assert np.abs(rows @ rows.T / 20_000).max() < 0.015


def test_the_random_numbers_are_normal_and_never_change():
    x = path((256,), np.zeros((1, 1000), complex), spans=(256.0,))[0][:, 0]
    assert scipy.stats.kstest(np.sqrt(2) * x.view(float).ravel(), "norm").pvalue > 1e-3
    periodogram = np.abs(np.fft.fft2(x)) ** 2 / x.size
    assert scipy.stats.kstest(periodogram.ravel(), "expon").pvalue > 1e-3
    assert x[0, 0] == pytest.approx(0.716046042032904 + 0.21292719433721014j, 1e-12)


def test_shorter_steps_only_add_detail_to_a_path():
    rates = np.array([[0, 5j], [-2 + 30j, -100]])
    (coarse, _), (fine, lengths) = path((3, 2, 5), rates), path((6, 4, 10), rates)
    joined = np.exp(rates * lengths[1::2, None, None]) * fine[::2] + fine[1::2]
    np.testing.assert_allclose(joined, coarse, atol=1e-12)
    np.testing.assert_allclose(path((7, 1, 1), rates)[0][:7, 0, 0].sum(), coarse[:3, 0, 0].sum())
    assert np.array_equal(path((6, 4, 10), rates, first=9)[0], fine[9:])


def test_close_rates_follow_one_path_at_any_depth():
    rates = np.array([[0, 0, 0, 0], [0, -1e-6, -1e-3, -1.0]], complex)
    x, lengths = path((2**15,), rates, spans=(1.0,))
    assert np.abs(x[:, 0] - x[:, 1]).max() < 1e-4 * lengths[0] ** 0.5
    np.testing.assert_allclose(np.sum(np.abs(x) ** 2, 0), 1, 0.03)


@pytest.mark.parametrize(
    ("equation", "kind", "symbol"),
    [
        ("u_t = u_xx - u + eta", "real", lambda k: -(k**2) - 1),
        ("u_t = (1 + 5*i)*u_xx + u/2 + eta", "complex", lambda k: 0.5 - k**2),
        ("u_t = (1 + 5*i)*u_xx + u_xxx - u + eta", "real", lambda k: -(k**2) - 1),
    ],
)
def test_each_mode_of_a_stiff_equation_has_its_variance_at_a_long_step(equation, kind, symbol):
    found = solve("0", equation, 1, 0.5, num_points=15, length=3, noise={"eta": kind}, members=300)
    rates = symbol(np.fft.fftfreq(15, 3 / 15 / (2 * np.pi)))
    assert is_near(np.abs(modes(found.u[:, -1])) ** 2, np.expm1(2 * rates) / (2 * rates) / 3)


def test_both_branches_of_a_wave_equation_follow_one_noise():
    call = {"num_points": 9, "noise": {"eta": "real"}, "members": 600}
    found = solve({"u": "0", "u_t": "0"}, "u_tt = u_xx - u + eta", 2, 1, **call)
    omega = np.hypot(1, np.fft.fftfreq(9, 1 / 9))
    exact = (1 - np.sin(4 * omega) / (4 * omega)) / omega**2 / (2 * np.pi)
    assert found.u.dtype == float and is_near(np.abs(modes(found.u[:, -1])) ** 2, exact)


def test_an_operator_colours_noise_in_two_dimensions():
    call = {"num_points": (5, 7), "length": (2, 3), "noise": {"eta": "real"}, "members": 300}
    found = solve("0", "u_t = dy(eta) + eta", 2, 1, **call)
    k = np.fft.fftfreq(7, 3 / 7 / (2 * np.pi))
    assert is_near(np.abs(np.fft.fft2(found.u[:, -1], norm="forward")) ** 2, 2 * (1 + k**2) / 6)


def test_additive_noise_adds_mass_at_its_rate():
    found = solve(**NOISY_NLS, dt=0.01, members=200, observe={"mass": "integral(abs(u)^2)"})
    assert is_near(np.diff(found.observed["mass"])[:, 0], 0.3**2 * 15)


@pytest.mark.parametrize("method", [None, "strang", "krogstad", "midpoint", "hinlri"])
def test_a_random_phase_follows_stratonovichs_rule(method):
    call = {"num_points": 8, "noise": {"eta": "uniform"}, "snapshots": 3}
    brownian_motion = solve("0", "w_t = eta", 1, 0.5, **call).u
    found = solve("exp(i*x)", "i*u_t + u_xx + eta*u = 0", 1, 2**-11, method=method, **call)
    exact = np.exp(1j * (points(8) - found.t[:, None] + brownian_motion))
    assert relative(found.u, exact) < 1e-3 < np.abs(brownian_motion[-1, 0])


def test_a_condensate_reaches_its_thermal_spectrum():
    """The field's Gibbs measure has equipartition: <conj(c_k) dH/d conj(c_k)> = T for each k."""
    equation = "u_t = -(1 + i)*(-u_xx/2 + abs(u)^2*u - u) + sqrt(2*0.3)*eta"
    call = {"num_points": 15, "length": 8, "noise": {"eta": "complex"}, "members": 12}
    u = solve("1", equation, 100, 0.005, snapshots=101, **call).u[:, 5:]
    c, k = modes(u), np.fft.fftfreq(15, 8 / 15 / (2 * np.pi))
    fine = np.fft.ifft(np.insert(c, [8] * 30, 0, -1), norm="forward")
    cubic = np.delete(modes(np.abs(fine) ** 2 * fine), range(8, 38), -1)
    temperatures = 8 * np.real(c.conj() * ((k**2 / 2 - 1) * c + cubic)).mean((0, 1))
    assert temperatures == pytest.approx(0.3, rel=0.15)
    assert temperatures.mean() == pytest.approx(0.3, rel=0.03)


def test_a_soliton_has_the_jitter_of_gordon_and_haus():
    """Noise of strength s gives sech(x) the variance s^2 (t^3 / 9 + pi^2 t / 12) of position."""
    equation, noise = "i*u_t + u_xx/2 + abs(u)^2*u = 0.003*eta", {"eta": "complex"}
    box = {"num_points": 64, "length": 24, "origin": -12, "method": "strang", "padding": 1}
    place = {"place": "integral(x*abs(u)^2)/integral(abs(u)^2)"}
    found = solve("sech(x)", equation, 10, 0.05, noise=noise, members=300, observe=place, **box)
    assert is_near(found.observed["place"][:, -1] ** 2, 0.003**2 * (1000 / 9 + np.pi**2 * 10 / 12))


@pytest.mark.parametrize(
    ("equation", "kind"),
    [(NLS, "complex"), ("u_t + u*u_x = u_xx/4 + eta/5", "real"), ("u_t = u_xx + u*eta", "uniform")],
)
def test_the_tolerance_holds_along_the_path(equation, kind):
    call = NOISY_NLS | {"equation": equation, "noise": {"eta": kind}, "snapshots": 4, "seed": 5}
    found, exact = solve(**call, tolerance=3e-3), solve(**call, dt=1 / 3 / 2**15)
    assert 0 < max(map(relative, found.u[1:], exact.u[1:])) < found.error_estimate < 3e-3


def test_the_seed_and_the_number_fix_a_members_path():
    few, more = (solve(**NOISY_NLS, dt=0.05, members=n, workers=n - 1).u for n in (2, 3))
    assert np.array_equal(few, more[:2]) and np.array_equal(solve(**NOISY_NLS, dt=0.05).u, few[0])
    assert relative(few[0], few[1]) > 0.05 < relative(few[0], solve(**NOISY_NLS, dt=0.05, seed=1).u)


def test_a_continued_run_has_new_noise():
    call = {"equation": "u_t = eta", "dt": 1, "noise": {"eta": "real"}}
    first = solve("0", t_final=1, num_points=8, **call)
    assert relative(solve(first, t_final=2, **call).u[-1], 2 * first.u[-1]) > 0.1


@pytest.mark.parametrize("many", [{}, {"members": 2}, {"members": 17}])
def test_a_resumed_run_reaches_the_same_bits(many, tmp_path, monkeypatch):
    call = (
        NOISY_NLS | many | {"dt": 0.01, "snapshots": 5, "events": [([0.4, 0.6], "u = u + eta/9")]}
    )
    expected, advance, calls = solve(**call), engines.NativeEngine.advance, []

    def interrupted(*arguments):
        calls.append(1)
        return 1 / 0 if len(calls) > 4 * many.get("members", 1) else advance(*arguments)

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(engines.NativeEngine, "advance", interrupted)
        solve(**call, output=tmp_path / "a.nc")
    with pytest.raises(ValueError, match="seed is 0 there"):
        solve(**call, seed=1, output=tmp_path / "a.nc")
    with pytest.warns(UserWarning, match="resuming"):
        assert np.array_equal(solve(**call, output=tmp_path / "a.nc").u, expected.u)
    assert [x.name for x in tmp_path.iterdir()] == ["a.nc"]


def test_every_engine_follows_the_same_path(monkeypatch):
    call = {"u0": "1 + cos(x)/2", "equation": "i*u_t + a*u_xx + xi*u + abs(u)^2*u = eta/3"}
    call |= {"noise": {"eta": "complex", "xi": "real"}, "sweep": {"a": [1, 2]}, "num_points": 12}
    call |= {"dt": 0.02, "snapshots": 3, "events": [(0.7, "u = u/2")]}
    native, made = solve(**call), []
    monkeypatch.setattr(engines, "supports", lambda shape: False)
    assert relative(solve(**call).u, native.u) < 1e-12
    monkeypatch.setattr(engines, "wants_gpu", lambda *_: True)
    compiled = xla.Compiled
    monkeypatch.setattr(xla, "Compiled", lambda *x: made.append(x) or compiled(*x))
    assert relative(solve(**call, workers=1).u, native.u) < 1e-12 and len(made) == 1


def test_uniform_noise_leaves_the_grid_to_the_solver():
    call = {"equation": "i*u_t + u_xx + eta*cos(x)*u = 0", "noise": {"eta": "uniform"}}
    found, exact = solve("1", tolerance=1e-2, **call), solve("1", dt=2**-14, num_points=64, **call)
    assert relative(np.abs(found.u[-1, 0]), np.abs(exact.u[-1, 0])) < found.grid_error < 1e-2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equation": "u_t = eta^2"}, "eta must enter linearly"),
        ({"equation": "u_t = u*eta*eta"}, "eta must enter linearly"),
        ({"equation": "u_t = sin(u + eta)"}, "eta must enter linearly"),
        ({"equation": "u_t = u/eta"}, "eta must enter linearly"),
        ({"equation": ["u_t = p", "p = eta"]}, "not in a constraint"),
        ({"equation": "u_t = u_xx"}, "nor an event holds the noise eta"),
        ({"equation": "u_t = u*eta", "method": "etd1"}, "Ito's rule"),
        ({"noise": {"eta": "pink"}}, 'must be "real", "complex" or "uniform"'),
        ({"noise": {"u": "real"}}, "u cannot be the name of a field"),
        ({"num_points": None}, "grid is part of the model"),
        ({"t_final": -1}, "cannot be run backwards"),
        ({"observe": {"a": "mean(eta)"}}, "unknown name 'eta'"),
    ],
)
def test_a_wrong_call_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        solve(**NOISY_NLS | {"dt": 0.1} | changes)


def test_white_noise_has_no_grid_error():
    with pytest.raises(SolverError, match="part of the model"):
        _ = solve(**NOISY_NLS, dt=0.1).grid_error
