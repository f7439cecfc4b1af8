"""Finds the narrow features in x and t of a formula's coefficients, without solving anything.

Two runs that both step over a pulse agree, and so do two grids that alias a lattice alike. So such
features are looked for beforehand. However narrow a feature is, it nearly always lies where some
part of its formula passes through zero, as t - 3 does in exp(-1e9*(t - 3)^2).
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.fft
from numpy.polynomial import chebyshev

from hinlri_tf.language import algebra
from hinlri_tf.language.functions import FUNCTIONS
from hinlri_tf.language.parser import Node
from hinlri_tf.language.user_functions import Named
from hinlri_tf.language.values import CONSTANTS, Evaluator

Ranges = Mapping[str, tuple[float, float]]  # The first and the last value of each variable.

# Sample points in (0, 1). They are spaced by the golden ratio, so that no period fits them.
_IRREGULAR = np.sort(np.arange(1, 1025) * (np.sqrt(5) - 1) / 2 % 1)
_APPROACH = np.outer([-1, 1], 0.5 ** np.arange(8, 44, 1.5)).ravel()  # Offsets from a zero.
_MOST_ZEROS = 256
_DEGREE = 11  # The degree of the polynomial that is fitted to a term on each piece of time.
_NODES = chebyshev.chebpts2(_DEGREE + 1)  # Both ends are nodes, so no jump lies outside them.
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T  # From values to Chebyshev series.
# Row n has the weight of each power in the Chebyshev polynomial of degree n.
_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly([0] * n + [1]), (0, _DEGREE + 1 - n)) for n in range(_DEGREE + 2)]
)
_ROUND_OFF, _UNDERFLOW = 1e-13, 1e-290  # Values under _UNDERFLOW have few digits, and count as 0.
_MOST_PIECES, _SHORTEST_PIECE = 2**13, 2.0**-40  # The length is a fraction of the range of t.
# The shift that reveals aliasing, in cells; and the most points at which a spectrum is taken.
_NUDGE, _MOST_POINTS = (np.sqrt(5) - 1) / 2, 2**20
_MOST_NOISE = 1e-6  # The round-off that cancellation in a formula can leave, relative to its norm.
# The largest count of points that `is_resolved` judges; and the relative error that it ignores.
_EXAMINED, _NEGLIGIBLE = 2**14, 1e-9
# Growth by this factor from one octave to the next marks a feature. A jump's or kink's power falls.
_OCTAVE_GROWTH = 1.2


class Profile:
    """A part of a formula that depends on the coordinates and the time alone.

    `numbers` holds the parameters. The methods give and take positions as fractions, from 0 to 1,
    of each variable's interval in `ranges`.
    """

    def __init__(self, node: Node, numbers: Mapping[str, Any], ranges: Ranges) -> None:
        self.node, self.numbers = node, {**CONSTANTS, **numbers}
        self.ranges = {name: ranges[name] for name in ranges if name in _names(node)}

    def _evaluator(self, fractions: Mapping[str, Any]) -> Evaluator:
        places = {name: a + (b - a) * fractions[name] for name, (a, b) in self.ranges.items()}
        known = {**self.numbers, **places}
        return Evaluator(lambda node: known[node.value])

    def __call__(self, fractions: Mapping[str, Any]) -> np.ndarray:
        """The values at `fractions`; 0 where they are not finite, which the run itself reports."""
        values = self._evaluator(fractions)(self.node)
        return np.where(np.isfinite(values) & (np.abs(values) > _UNDERFLOW), values, 0)

    def is_finite(self, time_fractions: np.ndarray) -> bool:
        """Whether a profile in t alone is finite at all of `time_fractions`."""
        return bool(np.isfinite(self._evaluator({"t": time_fractions})(self.node)).all())

    def zeros(self, variable: str, through: Mapping[str, Any]) -> np.ndarray:
        """The positions along `variable` at which any part of the formula changes sign.

        `through` fixes the other variables. The zeros of the parts with the fewest come first, and
        at most `_MOST_ZEROS` are returned.
        """
        fractions = np.concatenate([[0], _IRREGULAR, [1]])
        value, found = self._evaluator({**through, variable: fractions}), [np.zeros(0)]
        for part in set(algebra.walk(self.node)):
            if variable in _names(part):
                f = _vanishing(part, value)
                with np.errstate(all="ignore"):
                    line, i = np.nonzero((f[:, :-1] < 0) != (f[:, 1:] < 0))
                    between = f[line, i] / (f[line, i] - f[line, i + 1])
                zeros = fractions[i] + between * (fractions[i + 1] - fractions[i])
                found.append(zeros[np.isfinite(zeros)])
        found.sort(key=lambda zeros: (zeros.size, zeros.tolist()))
        return np.array(list(dict.fromkeys(np.concatenate(found).round(14)))[:_MOST_ZEROS])

    @functools.cached_property
    def anchors(self) -> dict[str, np.ndarray]:
        """Two points to draw sampling lines through, as an array (2, 1) for each variable.

        The first is where the profile is furthest from its median, and the second is arbitrary.
        """
        anywhere = dict(zip(self.ranges, (0.47, 0.56, 0.39, 0.61), strict=False))
        places = []
        for name in self.ranges:
            zeros = self.zeros(name, anywhere)[:4]
            places.append(np.concatenate([_IRREGULAR[50::128], zeros, zeros + 3e-4]))
        values = self(dict(zip(self.ranges, np.ix_(*places), strict=True)))
        best = np.unravel_index(np.abs(values - np.median(values)).argmax(), values.shape)
        return {
            name: np.array([[fractions[index]], [anywhere[name]]])
            for name, fractions, index in zip(self.ranges, places, best, strict=True)
        }

    def is_resolved(self, points: Mapping[str, int]) -> bool:
        """Whether a grid with `points` on each axis resolves the profile, periodic or not.

        It does if the eighth differences are negligible, or else the modes beyond the grid's are.
        """
        for axis in self.ranges.keys() & points.keys():
            count = min(points[axis], _EXAMINED)  # If these fail, more are taken to fail too.
            stride = 1 + _EXAMINED // count
            line = (np.arange(count * stride)[None] + _NUDGE) / (count * stride)
            values = self({**self.anchors, axis: line})
            negligible = _NEGLIGIBLE * np.abs(values).max()
            differences = np.diff(values.reshape(-1, count, stride), 8, axis=1) / 2**8
            beyond = scipy.fft.fft(values, norm="forward")[:, count // 2 + 1 : -(count // 2)]
            if min(np.abs(differences).max(initial=0), np.linalg.norm(beyond)) > negligible:
                return False
        return True

    def finest_modes(self, axis: str, points: int, sizes: Sequence[float]) -> list[int]:
        """For each of `sizes`, the highest mode along `axis` of a lattice or a bump of that size.

        A size is a fraction of the profile's norm, and the mode is 0 if there is no such feature.
        Beyond the mode the spectrum only falls, so two grids that hold it show what they miss.
        """
        power = np.abs(self._spectrum(axis, points, min(sizes))) ** 2
        total, points, noise = power.sum(-1).max(), power.shape[-1], _noise(power)
        power = power[:, 1 : points // 2 + 1] + power[:, : points // 2 - 1 : -1]
        starts = 2 ** np.arange(points.bit_length() - 2)
        octaves = np.add.reduceat(power, starts - 1, -1)
        expected = _OCTAVE_GROWTH * np.pad(octaves[:, :-1], ((0, 0), (1, 0))) + noise

        def finest(size: float) -> int:
            rising = np.flatnonzero(np.any(octaves > expected + size**2 * total, 0))
            if not rising.size:
                return 0
            first = starts[rising[-1]]
            last = power[:, first - 1 : 2 * first - 1].max(0)
            return int(first + np.flatnonzero(last >= last.max() / 2)[-1])

        return [finest(size) for size in sizes]

    def _spectrum(self, axis: str, points: int, size: float) -> np.ndarray:
        """The modes (lines, points) along `axis`, on more `points` if a feature of `size` aliases.

        An aliased mode changes its phase when the points shift. For a jump or a kink, the change is
        about the norm of the upper half of the modes. If it is far more, a feature lies beyond.
        """
        offsets = self.anchors[axis][: 2 if self.ranges.keys() - {axis} else 1]
        while True:
            nudges = np.reshape([0, _NUDGE / points], (2, 1, 1))
            lines = (offsets + np.arange(points) / points + nudges) % 1
            values = self({**self.anchors, axis: lines})
            modes, moved = scipy.fft.fft(values / (np.abs(values).max() or 1.0))
            k, norm = scipy.fft.fftfreq(points), np.linalg.norm
            is_lower = np.abs(k) <= 1 / 4
            floor = size * norm(modes) + np.sqrt(_noise(np.abs(modes) ** 2))
            aliased = norm((moved - modes * np.exp(2j * np.pi * _NUDGE * k))[:, is_lower])
            upper = norm(modes[:, ~is_lower])
            octave_below = norm(modes[:, is_lower & (np.abs(k) > 1 / 8)])
            is_hidden = aliased > 5 * upper + floor or upper > _OCTAVE_GROWTH * octave_below + floor
            if not is_hidden or points >= _MOST_POINTS:
                return np.asarray(modes)
            points *= 4

    def breaks(self, accuracy: float) -> np.ndarray:
        """The starts, unsorted, of pieces of time that are halved until a polynomial fits each.

        A piece fits if its error times its length is at most `accuracy` times the integral of |f|.
        """
        others = self.anchors if len(self.ranges) > 1 else {}

        def along(fractions: np.ndarray) -> np.ndarray:
            return self({**others, "t": fractions.reshape(1, -1)}).reshape(-1, *fractions.shape)

        near = np.add.outer(self.zeros("t", others), _APPROACH).ravel()
        checks = np.unique(np.concatenate([_IRREGULAR, near[(near > 0) & (near < 1)]]))
        truth = along(checks)
        allowed = accuracy * np.trapezoid(np.abs(truth), checks).max()
        noise = _ROUND_OFF * np.abs(truth).max()
        starts, length, found = np.zeros(1), 1.0, []
        while 0 < starts.size < _MOST_PIECES and length > _SHORTEST_PIECE:
            series = along(starts[:, None] + length * (_NODES + 1) / 2) @ _FIT
            misses = np.abs(series[..., -2:]).max((0, 2))
            piece = starts.searchsorted(checks, "right") - 1
            inside = (piece >= 0) & (checks < starts[piece] + length)
            piece = piece[inside]
            basis = chebyshev.chebvander(2 * (checks[inside] - starts[piece]) / length - 1, _DEGREE)
            fitted = np.sum(series[:, piece] * basis, -1)
            np.maximum.at(misses, piece, np.abs(fitted - truth[:, inside]).max(0))
            plain = misses <= allowed / length + noise
            found.append(starts[plain])
            length /= 2
            starts = np.add.outer(starts[~plain], [0, length]).ravel()
        return np.concatenate([*found, starts])

    def integral(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The profile's integral over the fraction of time from 0, as a table for `ops.piecewise`.

        The table is good to round-off. The result is None if the profile varies too fast for that.
        """
        starts = np.sort(self.breaks(_ROUND_OFF))
        halves = np.diff(starts, append=1.0)[:, None] / 2
        series = self({"t": starts[:, None] + halves * (_NODES + 1)}) @ _FIT
        size = np.sum(np.abs(series[:, :1]) * halves)
        if not np.sum(np.abs(series[:, -2:]) * halves) <= _ROUND_OFF * starts.size * size * 10:
            return None
        series = chebyshev.chebint(series, lbnd=-1, axis=1) * halves
        series[1:, 0] += np.cumsum(series.sum(1))[:-1]
        weights = series @ _POWERS / halves ** np.arange(_DEGREE + 2)
        return starts, np.hstack([starts[:, None] + halves, weights[:, ::-1]])


def _vanishing(part: Node, value: Evaluator) -> np.ndarray:
    """Lines (lines, points) that pass through zero where `part` does, jumps or peaks."""
    lines = [value(part)]
    if part.kind == "call":
        first = np.real(value(part.parts[0]))
        if part.value in ("floor", "mod"):
            lines = [np.sin(np.pi * first / (value(part.parts[1]) if part.parts[1:] else 1))]
        elif isinstance(part.value, Named):
            lines += [first - level for level in part.value.function.landmarks]
    return np.vstack(np.broadcast_arrays(*map(np.real, lines)))


def _names(node: Node) -> set[str]:
    return {value for kind, value in algebra.leaves(node) if kind in ("name", "parameter")}


def terms(trees: Sequence[Node], numbers: Mapping[str, Any], ranges: Ranges) -> list[Profile]:
    """A `Profile` for each summand or factor in `trees` that varies, but has no field or array."""
    known = {*CONSTANTS, *numbers, *ranges}

    def within(node: Node) -> Iterator[Node]:
        varying = [part for part in node.parts if _names(part) & set(ranges)]
        is_multiple = node.kind == "*" and len(varying) == 1
        is_scaled = is_multiple or (node.kind == "/" and node.parts[1] not in varying)
        is_pointwise = not algebra.has(node, "field", "operator") and all(
            x.value in FUNCTIONS or isinstance(x.value, Named)
            for x in algebra.walk(node)
            if x.kind == "call"
        )
        if not is_pointwise or _names(node) - known or node.kind == "+" or is_scaled:
            for part in varying:
                yield from within(part)
        elif _names(node) & set(ranges):
            yield node

    nodes = dict.fromkeys(node for tree in trees for node in within(tree))
    return [Profile(node, numbers, ranges) for node in nodes]


def _noise(power: np.ndarray) -> float:
    """A bound on the round-off in power spectra (lines, modes), taken as even over the modes."""
    flat = 4 * np.median(power, -1).max() * power.shape[-1]
    return float(min(flat, _MOST_NOISE**2 * power.sum(-1).max()))
