"""The samples of a coefficient: a part of a formula that depends on the coordinates alone.

Samples at the points miss where a jump, a kink or a narrow peak lies between them, which costs an
error of the order of their spacing. A coefficient that only multiplies a smooth field can instead
be *band-limited*: replaced by its own Fourier series, up to the grid's highest mode.
"""

import functools
import math
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from hinlri_tf.equations.system import System
from hinlri_tf.language import algebra, features
from hinlri_tf.language.parser import Node
from hinlri_tf.language.values import AXES, Evaluator
from hinlri_tf.spectral import STAGGER, Shape, interpolate, resample

# The number of samples for band-limiting a coefficient, by how many axes it varies along.
_FINE_SAMPLES = {1: 2**18, 2: 2**20, 3: 2**21}
_IRRATIONAL = np.array([0.6180339887498949, 0.4142135623730951])  # To spread points over a cell.
# The samples that are still referenced somewhere, so that the stages of a step share them.
_IN_USE = weakref.WeakValueDictionary[Any, np.ndarray]()


def sampled(system: System, node: Node, points: Shape, staggered: bool) -> np.ndarray:
    """The coefficient `node` on a grid of `points`, as a row; any array in it is interpolated."""
    if (kept := _IN_USE.get(key := (system, node, points, staggered))) is not None:
        return kept
    names = {name for kind, name in algebra.leaves(node) if kind == "name"}
    if system.quadrature and names <= set(AXES) and not is_resolved(system, node, points):
        samples = _band_limited(system, node, points, staggered / STAGGER)
    else:
        arrays = {x: interpolate(system.arrays[x], points, staggered) for x in names - set(AXES)}
        samples = _evaluated(system, node, system.coordinates(points, staggered / STAGGER) | arrays)
    _IN_USE[key] = row = np.broadcast_to(samples, points).ravel()
    return row


def _evaluated(system: System, node: Node, places: dict[str, np.ndarray]) -> np.ndarray:
    known = {**system.parameters, **places}
    return Evaluator(lambda leaf: known[leaf.value]).finite(node)


def is_resolved(
    system: System, tree: Node, points: Shape, times: tuple[float, float] = (0.0, 1.0)
) -> bool:
    """Whether a grid of `points` resolves all coefficients in `tree`, periodic or not."""
    terms = features.terms([tree], system.parameters, system.ranges | {"t": times})
    return all(term.is_resolved(dict(zip(AXES, points, strict=False))) for term in terms)


def unresolved_degree(tree: Node, is_resolved: Callable[[Node], bool]) -> int:
    """0 if a tree's coefficients are resolved, 1 if band-limiting serves, and otherwise more.

    Unresolved coefficients can be band-limited if they do not depend on t, and each term is linear
    in them. An integral is a term of its own.
    """
    if not algebra.has(tree, "name") or algebra.is_point_value(tree):
        return 0
    if not algebra.has(tree, "field", "operator"):
        is_fixed = {name for kind, name in algebra.leaves(tree) if kind == "name"} <= set(AXES)
        return 0 if is_resolved(tree) else 1 if is_fixed else 2
    degrees = [unresolved_degree(part, is_resolved) for part in tree.parts]
    pairs = zip(degrees, tree.parts, strict=True)
    varying = [degree for degree, part in pairs if not algebra.is_uniform(part)]
    is_linear = tree.kind in ("+", "operator") or tree.value in ("conj", "real", "imag")
    if is_linear or not any(varying):
        return max(degrees)
    if tree.kind == "*" or (tree.kind == "/" and not degrees[1]):
        return max(*degrees, sum(varying))
    return 2


@functools.lru_cache(maxsize=8)
def _band_limited(system: System, node: Node, points: Shape, offset: float) -> np.ndarray:
    """A coefficient's Fourier series, cut off at a grid of `points` and sampled `offset` cells on.

    The series comes from a far finer grid, in which a cell that holds a jump takes its mean value.
    """
    axes = [i for i in range(len(points)) if ("name", AXES[i]) in algebra.leaves(node)]
    budget = int(system.quadrature * _FINE_SAMPLES[len(axes)])
    factor = max(2, int((budget / math.prod(points[i] for i in axes)) ** (1 / len(axes))))
    coarse = tuple(n if i in axes else 1 for i, n in enumerate(points))
    fine = tuple(factor * n if i in axes else 1 for i, n in enumerate(points))

    def at(indices: list[np.ndarray]) -> np.ndarray:
        fractions = (
            (x + offset * factor) / fine[i] % 1 for i, x in zip(axes, indices, strict=True)
        )
        places = {
            AXES[i]: system.origins[i] + system.lengths[i] * x
            for i, x in zip(axes, fractions, strict=True)
        }
        return _evaluated(system, node, places)

    everywhere = np.ix_(*map(np.arange, fine))
    samples = np.array(np.broadcast_to(at([everywhere[i] for i in axes]), fine))
    cells = np.nonzero(np.any([jumps(samples, axis) > 0 for axis in axes], 0))
    if cells[0].size:
        j = np.arange(max(budget // cells[0].size, 8)) + 0.5
        within = [j / j.size, *(np.outer(_IRRATIONAL, j) % 1)]
        spread = [cells[i][:, None] + x - 0.5 for i, x in zip(axes, within, strict=False)]
        samples[cells] = at(spread).mean(-1)
    return resample(samples, coarse)


def jumps(samples: np.ndarray, axis: int) -> np.ndarray:
    """The size of a jump along `axis` at the two samples beside it, and 0 at the other samples.

    A jump shows as a second difference that is far larger than those two cells away.
    """
    second = np.abs(np.roll(samples, 1, axis) - 2 * samples + np.roll(samples, -1, axis))
    nearby = np.maximum(np.roll(second, 2, axis), np.roll(second, -2, axis))
    return np.where(second > 4 * nearby + 1e-9 * np.abs(samples).max(), second, 0.0)
