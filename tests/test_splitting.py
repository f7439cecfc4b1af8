"""Terms that are treated exactly: dispersion that varies in t, and the flows of a splitting."""

import numpy as np
import pytest
import scipy.fft

from hinlri_tf import engines, solve
from hinlri_tf.studies import scripts
from hinlri_tf.studies.catalogue import typed
from tests.helpers import last_fields, relative

LINE = {"u0": "sech(x)*exp(i*x)", "length": 40, "origin": -20, "num_points": 256, "periodic": True}
PLANE = {"u0": "(1 + x + i*y)*exp(-(x - 0.5)^2/2 - y^2/2)", "length": (16, 16), "origin": -8}
PLANE |= {"num_points": 80, "periodic": True}
NLS = "i*u_t + u_xx/2 + abs(u)^2*u"
TURNING = "i*u_t = -laplacian(u)/2 + (x^2 + {}*y^2)/2*u + 0.6*i*(x*u_y - y*u_x)"
SPLIT = {
    "a sponge": (f"{NLS} = -i*(1 + cos(pi*x/20 + 2))*u", LINE),
    "gain in t": (f"{NLS} = i*cos(3*t)*u", LINE),
    "nonlinear loss": (f"{NLS} = i*(0.3 - 0.5*abs(u)^4)*u", LINE),
    "a moving potential": (f"{NLS} = 2*sech(x - sin(2*t))^2*u", LINE),
    "a nonlocal potential": ("i*u_t + u_xx/2 + (abs(u)^2 + dx(abs(u)^2, 2)/200)*u = 0", LINE),
    "a taper with loss": ("i*u_t + exp(-t)*u_xx/2 + abs(u)^2*u = -0.2*i*u", LINE),
    "rotation": (TURNING.format(1.3) + " + abs(u)^2*u", PLANE),
    "rotation that varies": (
        "i*u_t = -laplacian(u)/2 + (x^2 + y^2)/2*u + i*t*(x*u_y - y*u_x)",
        PLANE,
    ),
}


@pytest.mark.parametrize("name", SPLIT)
def test_a_splitting_has_its_order(name):
    equation, call = SPLIT[name]
    exact = solve(equation=equation, t_final=0.5, dt=1e-3, method="lawson5", **call).u[-1]
    for method, order, dt in (("strang", 2, 0.02), ("split4", 4, 0.05)):
        runs = (
            solve(equation=equation, t_final=0.5, dt=h, method=method, **call) for h in (dt, dt / 2)
        )
        coarse, fine = (relative(found.u[-1], exact) for found in runs)
        assert np.log2(coarse / fine) == pytest.approx(order, abs=0.35) and fine < 1e-3
    found = solve(equation=equation, t_final=0.5, tolerance=1e-6, **call)
    assert relative(found.u[-1], exact) < 1e-6 and found.method == "split4"


@pytest.mark.parametrize("name", ["nonlinear loss", "a taper with loss", "rotation that varies"])
def test_the_engine_for_a_gpu_splits_alike(name, monkeypatch):
    equation, call = SPLIT[name]
    call = call | {"equation": equation, "t_final": 0.1, "tolerance": 1e-4, "method": "strang"}
    native = solve(**call)
    monkeypatch.setattr(engines, "wants_gpu", lambda *_: True)
    assert relative(solve(**call).u, native.u) < 1e-4


def test_a_cloud_turns_with_its_frame():
    call = PLANE | {"u0": "exp(-((x - 1)^2 + y^2)/2)"}
    found = solve(equation=TURNING.format(1), t_final=np.pi, tolerance=1e-6, **call)
    x, y = np.ix_(found.x, found.y)
    centre = -np.exp(-0.6j * np.pi)
    exact = np.exp(-((x - centre.real) ** 2 + (y - centre.imag) ** 2) / 2)
    assert relative(np.abs(found.u[-1]), exact) < 1e-6


@pytest.mark.parametrize("term", ["conj(u)", "x*u_x", "u_x*abs(u)^2", "u*real(u)", "sin(x)"])
def test_what_does_not_split_is_refused(term):
    with pytest.raises(ValueError, match="'strang' does not exist"):
        solve(equation=f"{NLS} = {term}", dt=0.1, method="strang", **LINE)


@pytest.mark.parametrize(
    ("factor", "area"),
    [
        ("exp(-t/2)", lambda t: -2 * np.exp(-t / 2)),
        ("(0.3 + cos(40*t))", lambda t: 0.3 * t + np.sin(40 * t) / 40),
        ("sign(sin(2*pi*t/0.7))", lambda t: np.abs(t - 0.7 * np.round(t / 0.7))),
        ("1e3*sech(1e3*(t - 1.7))^2", lambda t: np.tanh(1e3 * (t - 1.7))),
    ],
)
@pytest.mark.parametrize("times", [(0, 5), (4, 0.5)])
@pytest.mark.parametrize("real", [False, True])
def test_dispersion_that_varies_in_t_is_exact(factor, area, times, real):
    equation = f"u_t + {factor}*u_xxx = 0" if real else f"u_t = i*{factor}*u_xx/2"
    call = LINE | {
        "u0": "exp(-x^2)",
        "equation": equation,
        "t_start": times[0],
        "t_final": times[1],
    }
    for how in ({}, {"dt": 1.5}):
        found = solve(**call, **how, snapshots=4)
        k = 2 * np.pi * scipy.fft.fftfreq(256, 40 / 256)
        turned = np.outer(area(found.t) - area(found.t[0]), k**3 if real else -(k**2) / 2)
        exact = scipy.fft.ifft(np.exp(1j * turned) * scipy.fft.fft(found.u[0]))
        assert relative(found.u, exact) < 1e-9 and found.steps <= 6


@pytest.mark.parametrize("name", ["taper", "dispersion_map"])
def test_a_taper_and_a_map_meet_their_tolerance(name):
    case = typed.varying_dispersion(0.6)[name]
    found = solve(**case.call, tolerance=1e-4)
    assert relative(last_fields(found), scripts.strang(case.system, 12000)) < 1e-4
    assert found.steps < 6000


def test_a_real_taper_and_diffusion_that_varies():
    call = {"u0": "cos(x)", "num_points": 64, "tolerance": 1e-8}
    slowed = solve(equation="u_t + 2*t*(u_xxx + u*u_x) = 0", t_final=0.5, **call)
    assert (
        relative(
            slowed.u[-1], solve(equation="u_t + u_xxx + u*u_x = 0", t_final=0.25, **call).u[-1]
        )
        < 2e-8
    )
    faded = solve(equation="u_t = t*u_xx", **call)
    assert relative(faded.u[-1], np.exp(-0.5) * np.cos(faded.x)) < 1e-8


@pytest.mark.parametrize(
    ("term", "keeps"),
    [
        ("i*(x*u_y - y*u_x)", True),
        ("i*sin(t*x)*u_y + cos(t)*u_xx", True),
        ("i*x*u_x", False),
        ("cos(x)*u_xx", False),
        ("x*u_y", False),
    ],
)
def test_a_rotation_and_a_taper_keep_the_mass(term, keeps):
    found = solve(equation=f"i*u_t + laplacian(u) = {term}", t_final=0.01, dt=1e-3, **PLANE)
    mass = np.sum(np.abs(found.u) ** 2, (1, 2))
    assert (found.mass_drift is not None) == keeps == (abs(mass[1] / mass[0] - 1) < 1e-9)
