"""XMDS2 (Dennis, Hope and Johnsson 2013) on some typed and noisy problems, if it is installed."""

import pathlib
import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from typing import NamedTuple

import h5py
import numpy as np

from hinlri_tf.studies.base import relative
from hinlri_tf.studies.benchmark.race import Rival, fewest_steps
from hinlri_tf.studies.catalogue import Case
from hinlri_tf.support import resources

# For each problem, in C++: the symbol of the linear part, a potential V, and the other terms.
PROBLEMS = {
    "condensate_2d": ("-i*(kx*kx + ky*ky)/2", "(x*x + 1.21*y*y)/2", "-i*(V + 200*mod2(u))*u"),
    "condensate_3d": (
        "-i*(kx*kx + ky*ky + kz*kz)/2",
        "(x*x + y*y + 4*z*z)/2",
        "-i*(V + 60*mod2(u))*u",
    ),
    "microcomb": ("-1.0 - i*(5.0 + kx*kx)", "0", "i*mod2(u)*u + 2.3"),
}
_FIXED, _ADAPTIVE = ("RK4", "RK9"), ("ARK45", "ARK89")
_SCRIPT = """<simulation xmds-version="2"><name>{method}</name>
<features><auto_vectorise/>
  <fftw plan="measure" threads="{threads}"/>{openmp}
  <benchmark/></features>
<geometry><propagation_dimension>t</propagation_dimension>
  <transverse_dimensions>{dimensions}</transverse_dimensions></geometry>
<vector name="field" type="complex"><components>u</components>
  <initialisation kind="hdf5"><filename>start.h5</filename></initialisation></vector>
<vector name="trap" type="real"><components>V</components>
  <initialisation><![CDATA[V = {potential};]]></initialisation></vector>
<sequence><integrate algorithm="{method}" interval="{span}" {accuracy}><samples>1</samples>
  <operators><operator kind="ip" constant="{constant}"><operator_names>L</operator_names>
      <![CDATA[L = {symbol};]]></operator>
    <integration_vectors>field</integration_vectors><dependencies>trap</dependencies>
    <![CDATA[du_dt = L[u] + ({terms});]]></operators></integrate></sequence>
<output format="hdf5" filename="end.xsil"><sampling_group initial_sample="no" basis="{basis}">
  <moments>re im</moments><dependencies>field</dependencies>
  <![CDATA[re = u.Re(); im = u.Im();]]></sampling_group></output></simulation>
"""
_NOISY_SCRIPT = """<simulation xmds-version="2"><name>paths</name>
<features><auto_vectorise/><fftw plan="measure"/><benchmark/></features>
<geometry><propagation_dimension>t</propagation_dimension><transverse_dimensions>
  <dimension name="x" lattice="{count}" domain="(-{half}, {half})"/>
</transverse_dimensions></geometry>
<driver name="multi-path" paths="{members}"/>
<noise_vector name="noise" kind="{kind}" type="complex" method="dsfmt" seed="1 2 3">
  <components>eta</components></noise_vector>
<vector name="field" type="complex"><components>u</components>
  <initialisation kind="hdf5"><filename>start.h5</filename></initialisation></vector>
<vector name="trap" type="real"><components>V</components>
  <initialisation><![CDATA[V = {potential};]]></initialisation></vector>
<sequence><sequence cycles="{spans}">
  <integrate algorithm="RK4" interval="{span}" steps="{steps}">
    <operators><operator kind="ip" constant="yes"><operator_names>L</operator_names>
        <![CDATA[L = {symbol};]]></operator>
      <integration_vectors>field</integration_vectors><dependencies>{needs}</dependencies>
      <![CDATA[du_dt = L[u] + ({terms});]]></operators></integrate>
  {event}</sequence></sequence>
<output format="hdf5" filename="end.xsil"><sampling_group initial_sample="yes" basis="x(0)">
  <moments>mass</moments><dependencies>field</dependencies>
  <![CDATA[mass = mod2(u);]]></sampling_group></output>
</simulation>
"""


class Noisy(NamedTuple):
    """A problem in one dimension, as in `PROBLEMS`. Its noise eta is in `event`, if it has one."""

    u0: np.ndarray
    length: float
    symbol: str
    potential: str
    terms: str
    event: str = ""


def is_installed() -> bool:
    """Whether the command `xmds2` is on the path."""
    return bool(shutil.which("xmds2"))


def _write_start(folder: pathlib.Path, u0: np.ndarray, lengths: Sequence[float]) -> None:
    with h5py.File(folder / "start.h5", "w") as file:
        file["uR"], file["uI"] = u0.real, u0.imag
        for index, (axis, count, length) in enumerate(zip("xyz", u0.shape, lengths, strict=False)):
            file[axis] = (np.arange(count) / count - 0.5) * length
            file[axis].make_scale(axis)
            for part in ("uR", "uI"):
                file[part].dims[index].attach_scale(file[axis])


def _timed(folder: pathlib.Path, name: str, text: str) -> float:
    """Compiles the script `text`, and returns the shorter of two times that its program reports."""
    (folder / f"{name}.xmds").write_text(text)
    subprocess.run(["xmds2", f"{name}.xmds"], cwd=folder, check=True, capture_output=True)
    times = []
    for _ in range(2):
        done = subprocess.run(
            [folder / name], cwd=folder, check=True, capture_output=True, text=True
        )
        times += re.findall(r"Time elapsed for simulation is: (\S+)", done.stdout + done.stderr)
    return min(map(float, times))


def paths(model: Noisy, members: int, span: float, steps: int, spans: int = 1) -> float:
    """The seconds for `members` paths of `spans` stretches, each of `steps` steps of RK4."""
    event = f"<filter><dependencies>field noise</dependencies><![CDATA[{model.event}]]></filter>"
    sizes = {"count": model.u0.size, "half": model.length / 2, "members": members}
    text = _NOISY_SCRIPT.format(
        **model._asdict() | sizes | {"event": event if model.event else ""},
        kind="gaussian" if model.event else "wiener",
        needs="trap" if model.event else "trap noise",
        span=span,
        steps=steps,
        spans=spans,
    )
    with tempfile.TemporaryDirectory() as place:
        _write_start(pathlib.Path(place), model.u0, [model.length])
        return _timed(pathlib.Path(place), "paths", text)


def _run(
    name: str, case: Case, method: str, accuracy: float, folder: pathlib.Path
) -> tuple[float, np.ndarray]:
    """The seconds and the final field of an XMDS2 run. `accuracy` is its steps or its tolerance.

    The time is XMDS2's own report, which leaves out its compilation and its planning of transforms.
    """
    u0, threads = case.call["u0"]["u"], resources.cores() if case.call["length"][1:] else 1
    sides = list(zip("xyz", u0.shape, case.call["length"], strict=False))
    _write_start(folder, u0, case.call["length"])
    symbol, potential, terms = PROBLEMS[name]
    text = _SCRIPT.format(
        method=method,
        threads=threads,
        openmp=f'<openmp threads="{threads}"/>' if threads > 1 else "",
        dimensions="".join(
            f'<dimension name="{axis}" lattice="{count}" domain="({-length / 2}, {length / 2})"/>'
            for axis, count, length in sides
        ),
        accuracy=f'steps="{accuracy}"' if method in _FIXED else f'tolerance="{accuracy}"',
        span=case.call["t_final"],
        constant="yes" if method in _FIXED else "no",
        basis=" ".join(axis for axis, *_ in sides),
        symbol=symbol,
        potential=potential,
        terms=terms,
    )
    seconds = _timed(folder, method, text)
    with h5py.File(folder / "end.h5") as file:
        return seconds, file["1/re"][...] + 1j * file["1/im"][...]


def best(name: str, case: Case, truth: np.ndarray, longest: float) -> Rival:
    """XMDS2's quickest method on `case`, at the fewest steps or loosest tolerance that will do."""

    def error(method: str, steps: int) -> float:
        return relative(case.after(steps, method, padding=1), truth) / case.target

    found = [Rival("none in time", longest, False)]
    with tempfile.TemporaryDirectory() as place:

        def meets(method: str, accuracy: float) -> bool:
            spent, u = _run(name, case, method, accuracy, pathlib.Path(place))
            if relative(u, truth) <= case.target:
                given = f"{accuracy:,} steps" if method in _FIXED else f"tolerance {accuracy:.0e}"
                found.append(Rival(f"{method}, {given}", spent, True))
            return relative(u, truth) <= case.target

        # Each count takes a compilation, so RK4's is found with our lawson4, the same method.
        fewest = fewest_steps({"lawson4": 1e-6}, error, 1.0)
        if fewest and meets("RK4", fewest[1]):
            steps = fewest[1] // 4  # RK9 has four times the stages.
            while meets("RK9", steps):
                steps = int(steps / 1.15)
        for method in _ADAPTIVE:
            any(meets(method, case.target * 10.0**power) for power in range(1, -3, -1))
    return min(found, key=lambda rival: rival.seconds)
