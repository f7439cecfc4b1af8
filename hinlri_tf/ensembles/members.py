"""An ensemble's problem, and the Gaussian field of each member."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.fft

from hinlri_tf.equations import values
from hinlri_tf.io import description
from hinlri_tf.solver import api, arguments
from hinlri_tf.solver.formula_frame import FormulaFrame
from hinlri_tf.solver.request import Request
from hinlri_tf.solver.statement import Physics, Shape
from hinlri_tf.support.errors import Notice

_PHYSICS = ("length", "origin", "dispersion", "nonlinearity", "parameters", "operators")
_DEFAULT_POINTS = {1: 1024, 2: 256, 3: 64}


def physics_of(call: Mapping[str, Any]) -> Physics:
    """The equation and the box in the arguments of `solve`."""
    return Physics.of(call["equation"], *map(call.get, _PHYSICS))


@dataclasses.dataclass(frozen=True)
class Ensemble:
    """Plain values that determine every member, so that a worker can be sent them.

    Attributes:
      call: The arguments of `solve`. Its `u0` is a dict of what the random fields are added to.
      spectra: For each random field, a formula in k or a table (k, values).
      powers: For each, the expected mean of |u|^2.
      real: Whether they are real. None makes those real that the equation keeps so.
    """

    call: dict[str, Any]
    spectra: dict[str, Any]
    powers: dict[str, float]
    seed: int = 0
    real: bool | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @functools.cached_property
    def _posed(self) -> tuple[Request, Shape]:
        call, physics = dict(self.call), physics_of(self.call)
        if odd := {*self.spectra, *self.powers, *call["u0"]} - set(physics.names):
            raise ValueError(
                f"the equation has no field {odd.pop()}; it has {', '.join(physics.names)}"
            )
        if odd := set(self.powers) - set(self.spectra):
            raise ValueError(f"{odd.pop()} has a power, and needs a spectrum too")
        if call.get("num_points") == "auto":
            raise ValueError("an ensemble has one grid: give num_points as a number")
        call.pop("periodic", None)
        call["u0"] = dict.fromkeys(physics.names, "0") | call["u0"]
        request, shape = api.requested(**call)
        if request.statement.batched:
            raise ValueError("the field that the members are added to must be one, not a batch")
        arguments.count("seed", self.seed, 0, 2**63)
        dimension = len(physics.lengths)
        return request, shape or (_DEFAULT_POINTS[dimension],) * dimension

    @property
    def request(self) -> Request:
        """That of the fields to which the members are added."""
        return self._posed[0]

    @property
    def shape(self) -> Shape:
        """The grid."""
        return self._posed[1]

    @functools.cached_property
    def wavenumbers(self) -> tuple[np.ndarray, ...]:
        """Those of each axis, in the order of an FFT, shaped to broadcast."""
        axes = zip(self.shape, self.request.statement.physics.lengths, strict=True)
        return np.ix_(
            *(np.fft.fftfreq(n, 1 / n).round() * (2 * math.pi / length) for n, length in axes)
        )

    @functools.cached_property
    def k(self) -> np.ndarray:
        """Each mode's wavenumber or, in more dimensions, its size."""
        first, *others = self.wavenumbers
        return functools.reduce(np.hypot, others, first)

    @functools.cached_property
    def background(self) -> dict[str, np.ndarray]:
        """Each field without its random part, as (1, *shape)."""
        return self.request.statement.fields(self.shape)

    @functools.cached_property
    def _real(self) -> set[str]:
        physics = self.request.statement.physics
        if self.real is not None:
            return set(physics.names) if self.real else set()
        frame = physics.frame(self.shape, [np.isrealobj(u) for u in self.background.values()])
        return (
            frame.equation.stays_real
            if isinstance(frame, FormulaFrame)
            else set(physics.names * frame.equation.real)
        )

    @functools.cached_property
    def variances(self) -> dict[str, np.ndarray]:
        """The mean |c_k|^2 of each random field. The modes N / 2 have none."""
        found = {}
        for name, spectrum in self.spectra.items():
            density = np.array(np.broadcast_to(self._sampled(spectrum), self.shape))
            if density.imag.any() or not np.isfinite(density).all() or density.real.min() < 0:
                raise ValueError("a spectrum must be real, finite and nowhere negative")
            for axis, count in enumerate(self.shape):
                density.swapaxes(0, axis)[count // 2] *= count % 2
            if not density.any():
                raise ValueError(
                    f"the spectrum is zero on the grid, up to |k| = {np.abs(self.k).max():.3g}: "
                    "check length and num_points"
                )
            density = density.real / density.real.max()
            power = arguments.number("power", self.powers.get(name, 1.0), positive=True)
            found[name] = power * density / density.sum()
        return found

    def _sampled(self, spectrum: Any) -> np.ndarray:
        if not isinstance(spectrum, str):
            k, density = (x[np.argsort(spectrum[0])] for x in spectrum)
            return np.asarray(np.interp(self.k if k[0] < 0 else np.abs(self.k), k, density, 0, 0))
        numbers = self.request.statement.physics.parameters
        axes = dict(zip(("kx", "ky", "kz"), self.wavenumbers, strict=False))
        modes = {
            name: np.broadcast_to(k, self.shape).ravel()
            for name, k in {"k": self.k, **axes}.items()
        }

        def on(part: slice) -> np.ndarray:
            names = {name: x[()] for name, x in numbers.items() if not x.ndim}
            names |= {name: k[part] for name, k in modes.items()}
            return np.broadcast_to(values.sample(spectrum, names), modes["k"][part].shape)

        rest = on(slice(1, None))
        try:
            mean = on(slice(1))
        except ValueError:
            warnings.warn(
                "the spectrum has no value at k = 0, so members have no mean", Notice, stacklevel=2
            )
            mean = np.zeros(1)
        return np.concatenate([mean, rest]).reshape(self.shape)

    def fields(self, member: int) -> dict[str, np.ndarray]:
        """A member's initial fields, as (1, *shape). The seed and its number alone fix them."""
        fields = dict(self.background)
        for index, name in enumerate(fields):
            if name in self.variances:
                noise = np.random.default_rng([self.seed, member, index]).standard_normal(
                    (2, *self.shape)
                )
                c = np.sqrt(self.variances[name] / 2) * (noise[0] + 1j * noise[1])
                u = scipy.fft.ifftn(c, norm="forward")
                fields[name] = fields[name] + (math.sqrt(2) * u.real if name in self._real else u)
        return fields

    def member(self, number: int) -> Request:
        """The request that solves a member, on one core."""
        statement = dataclasses.replace(self.request.statement, initial=dict(self.fields(number)))
        return dataclasses.replace(self.request, statement=statement, workers=1)

    def describe(self) -> dict[str, Any]:
        """All that determines the members' numbers."""
        spectra = {
            name: x if isinstance(x, str) else np.stack(x) for name, x in self.spectra.items()
        }
        return {
            **description.describe(self.request, self.shape),
            **{f"spectrum of {name}": description.plain(x) for name, x in spectra.items()},
            **{f"power of {name}": float(self.powers.get(name, 1.0)) for name in spectra},
            "seed": self.seed,
            "real fields": sorted(self._real),
        }
