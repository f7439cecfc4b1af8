"""The linear part of formulas, mode by mode, in coordinates that make it diagonal."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from hinlri_tf.equations.system import System, inverses, reciprocal
from hinlri_tf.language import functions
from hinlri_tf.spectral import Box, Tensor, ops

Matrix = list[list[Tensor]]  # Each entry is a number, a row over the modes, or None for zero.

_DEGENERATE = 1e6  # The condition number from which a mode's eigenvectors are not used.
_FAINT = 1e-12  # A real part under this fraction of its eigenvalue may be round-off.


def apply(matrix: Matrix | None, vector: Sequence[Tensor]) -> list[Tensor]:
    """`matrix` times `vector`; an entry of None is zero, and a `matrix` of None is the identity."""
    if matrix is None:
        return list(vector)
    products = [
        [
            functions.times(a, x)
            for a, x in zip(row, vector, strict=True)
            if a is not None and x is not None
        ]
        for row in matrix
    ]
    return [functools.reduce(functions.plus, row) if row else None for row in products]


@dataclasses.dataclass(frozen=True)
class Linear:
    """The diagonalized linear part: a_t = symbols a + leftover y + forcing n, with y = basis a.

    Here y holds the unknowns, a a state's fields, and n each formula's nonlinear terms.

    Attributes:
      basis: The eigenvectors, whose inverse is `inverse`; None if the unknowns are not coupled.
      leftover: What is not diagonal: at a mode with too few eigenvectors, or once a `Stepper`'s
        parameters have left the values that the basis was made for.
      nilpotent: Whether a step of `lawson4` integrates the leftover exactly.
    """

    symbols: list[Tensor]
    forcing: Matrix
    basis: Matrix | None = None
    inverse: Matrix | None = None
    leftover: Matrix | None = None
    nilpotent: bool = True

    @classmethod
    def of(cls, system: System, nominal: System, box: Box) -> "Linear":
        """The linear part of `system` on `box`; `nominal` has numbers in place of its tensors."""
        rates, forcing = _first_order(nominal, box)
        size, modes = len(rates), math.prod(box.shape)
        if all(x is None for i, row in enumerate(rates) for x in row[:i] + row[i + 1 :]):
            rates, forcing = (
                _first_order(system, box) if system is not nominal else (rates, forcing)
            )
            zero = np.zeros(modes, complex)
            return cls(
                [
                    zero if row[i] is None else functions.plus(zero, row[i])
                    for i, row in enumerate(rates)
                ],
                forcing,
            )
        matrix = dense(rates, modes)
        values, vectors = np.linalg.eig(matrix)
        # A mode's size is that of the fields themselves, whatever the units of their derivatives.
        fields = [order == 0 for _, order in system.unknowns]
        weights = np.linalg.norm(vectors[:, fields], axis=1, keepdims=True)
        vectors = vectors / np.where(weights > 1e-100, weights, 1)
        balanced = vectors / (np.abs(vectors).max(axis=2, keepdims=True) + 1e-300)
        apart = np.abs(values[:, :, None] - values[:, None]) > np.abs(values[:, None]) / _DEGENERATE
        repeated = ~(apart | np.eye(size, dtype=bool)).all((1, 2))
        bad = ~(np.linalg.cond(np.where(repeated[:, None, None], vectors, balanced)) < _DEGENERATE)
        vectors[bad], values[bad] = np.eye(size), np.einsum("mii->mi", matrix[bad])
        # Where all eigenvalues are equal, the matrix less that value has a power that vanishes.
        centres = values[bad].mean(-1, keepdims=True)
        extra = matrix[bad] - centres[..., None] * np.eye(size)
        power = np.abs(np.linalg.matrix_power(extra, min(size, 5))).max((1, 2), initial=0)
        nilpotent = np.all(power <= 1e-11 * np.abs(centres[:, 0]) ** min(size, 5))
        if nilpotent and not any(system.nonlinear_terms):
            values[bad] = centres
        inverse = np.linalg.inv(vectors)
        # A tiny real part may be round-off. An eigenvalue near zero has the largest's round-off.
        is_faint = np.abs(values.real) < _FAINT * np.abs(values)
        is_faint |= (np.abs(values.real).max(1) < 1e-15 * np.abs(values).max(1))[:, None]
        values.real[is_faint] = _faint_damping(matrix, values, vectors, inverse)[is_faint]
        left = entries((matrix - values[..., None] * np.eye(size)) * bad[:, None, None])
        if system is not nominal:
            moved, forcing = _first_order(system, box)
            left = [
                [
                    extra
                    if old is None
                    else functions.plus(
                        functions.plus(new, -old), np.float64(0) if extra is None else extra
                    )
                    for extra, old, new in zip(*rows, strict=True)
                ]
                for rows in zip(left, rates, moved, strict=True)
            ]
        to_basis = entries(inverse)
        forcing, left = _product(to_basis, forcing), _product(to_basis, left)
        return cls(list(values.T), forcing, entries(vectors), to_basis, left, bool(nilpotent))


def _faint_damping(
    matrix: np.ndarray, values: np.ndarray, vectors: np.ndarray, inverse: np.ndarray
) -> np.ndarray:
    """The real part that the faintest terms of a matrix M give each eigenvalue, at first order.

    Eigenvalue j is the sum over i and l of inverse_ji M_il vectors_lj. With the real and the
    imaginary part of M_il taken apart, the terms of a faint damping stand apart from the round-off
    of the large ones.
    """
    total, size = np.zeros(values.shape), np.zeros(values.shape)
    for row, column in np.argwhere(matrix.any(0)):
        weights, entry = inverse[:, :, row] * vectors[:, column], matrix[:, row, column, None]
        for term in (weights * entry.real, 1j * weights * entry.imag):
            term[np.abs(term) > 100 * _FAINT * np.abs(values)] = 0
            total += term.real
            size += np.abs(term)
    return np.where(np.abs(total) > 1e-6 * size, total, 0.0)


def _product(a: Matrix, b: Matrix) -> Matrix:
    return [
        list(row)
        for row in zip(*(apply(a, column) for column in zip(*b, strict=True)), strict=True)
    ]


def dense(matrix: Matrix, modes: int) -> np.ndarray:
    """A `Matrix` as an array (modes, rows, columns)."""
    rows = [[np.broadcast_to(0 if x is None else x, modes) for x in row] for row in matrix]
    return np.array(rows, complex).transpose(2, 0, 1)


def entries(matrix: np.ndarray) -> Matrix:
    """An array (modes, rows, columns) as a `Matrix`, with None for each entry that is all zero."""
    return [[x.copy() if x.any() else None for x in row] for row in matrix.transpose(1, 2, 0)]


def rates(system: System, box: Box) -> Matrix:
    """The matrix of the linear part in the unknowns themselves, before it is diagonalized."""
    return _first_order(system, box)[0]


def _first_order(system: System, box: Box) -> tuple[Matrix, Matrix]:
    """The matrices of y_t = rates y + forcing n, for the unknowns y and the nonlinear terms n."""
    derivatives, unknowns = list(system.orders.items()), system.unknowns

    def symbols(columns: Sequence[tuple[str, int]]) -> Matrix:
        return [
            [system.symbol(p.linear[c], box) if c in p.linear else None for c in columns]
            for p in system.parts
        ]

    solved = [
        [x if x is None else -x for x in row] for row in _inverse(system, symbols(derivatives), box)
    ]
    highest = dict(
        zip(
            system.orders,
            zip(_product(solved, symbols(unknowns)), solved, strict=True),
            strict=True,
        )
    )
    rows = [
        highest[name]
        if (name, order + 1) in derivatives
        else (
            [np.float64(1) if y == (name, 1) else None for y in unknowns],
            [None] * len(derivatives),
        )
        for name, order in unknowns
    ]
    return [row[0] for row in rows], [row[1] for row in rows]


def _inverse(system: System, matrix: Matrix, box: Box) -> Matrix:
    """Inverts the `matrix` on the time derivatives, with 0 for a mode where its symbol is 0."""
    size = len(matrix)
    columns = [[j for j, x in enumerate(row) if x is not None] for row in matrix]
    is_known = ops.is_known(matrix)
    if is_known:
        full = dense(matrix, max(np.size(x) for row in matrix for x in row))
        if not (full[:, 0, 0] if size == 1 else np.linalg.det(full)).any() and min(box.shape) > 1:
            system.trees[0].fail("the operator on the time derivative is zero")

    def inverse(x: Tensor) -> Tensor:
        return reciprocal(x, box) if ops.is_known(x) and np.ndim(x) else functions.inverse(x)

    if sorted(columns) == [[j] for j in range(size)]:
        return [
            [None if row[j] is None else inverse(row[j]) for row in matrix] for j in range(size)
        ]
    if not is_known:
        raise ValueError("a parameter that couples two time derivatives cannot be a tensor")
    return entries(inverses(dense(matrix, math.prod(box.shape)), box))
