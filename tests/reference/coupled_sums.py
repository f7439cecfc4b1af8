"""The low-regularity step for coupled waves as its defining sums, in O(N^2), on [0, 2 pi).

Each system is written out in the branches z^a of its linear part, conjugates included:
z^a_k' = -i omega^a_k z^a_k + the sum over b and c of g^abc_k (z^b z^c)_k.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hinlri_tf.spectral import Box


class Branches(NamedTuple):
    """A system's branches, on the modes |k| <= 2 kmax, since a coefficient in x has all those.

    Attributes:
      start: The initial coefficients of each branch.
      partners: The index of each branch's conjugate, or -1 if that is not listed.
      g: The couplings g^abc that are not zero, for b <= c.
      fields: Maps the coefficients of the branches to those of the fields.
    """

    start: list[np.ndarray]
    omega: list[np.ndarray]
    partners: list[int]
    g: dict[tuple[int, int, int], np.ndarray | complex]
    fields: Callable[[np.ndarray], list[np.ndarray]]


def _boussinesq(k: np.ndarray, u: np.ndarray) -> Branches:
    omega, g = np.abs(k) * np.sqrt(1 + k**2), 0.5j * np.abs(k) / np.sqrt(1 + k**2)
    pairs = ((0, 0), (0, 1), (1, 1))
    couplings = {(a, *pair): sign * g for a, sign in enumerate((1, -1)) for pair in pairs}
    return Branches([u / 2] * 2, [omega, -omega], [1, 0], couplings, lambda z: [z[0] + z[1]])


def _zakharov(k: np.ndarray, u: np.ndarray, n: np.ndarray) -> Branches:
    g: dict[tuple[int, int, int], np.ndarray | complex] = {}
    for sound, sign in ((2, 1), (3, -1)):
        g |= {(0, 0, sound): -0.5j, (1, 1, sound): 0.5j, (sound, 0, 1): -0.25j * sign * np.abs(k)}
    start, omega = [u, u[::-1].conj(), n / 2, n / 2], [k**2, -(k**2), np.abs(k), -np.abs(k)]
    return Branches(start, omega, [1, 0, 3, 2], g, lambda z: [z[0], z[2] + z[3]])


def _barrier(k: np.ndarray, u: np.ndarray) -> Branches:
    (points,) = Box.of((k.size // 2 + 1,), False).points(2)
    wall = 1 + np.sign(0.5 - np.abs(np.arange(points) * (2 * np.pi / points) - 4))
    potential = np.fft.fft(wall, norm="forward").take(k, mode="wrap")
    start, omega = [u, potential * (k != 0)], [k**2 + wall.mean(), 0 * k]
    return Branches(start, omega, [-1, 1], {(0, 0, 1): -0.5j}, lambda z: [z[0]])


# For the problems of these names in `catalogue/rough.py`, whose time derivatives start at 0.
SYSTEMS: dict[str, Callable[..., Branches]] = {
    "Boussinesq": _boussinesq,
    "Zakharov": _zakharov,
    "A packet at a barrier": _barrier,
}


def solve(name: str, u0: list[np.ndarray], t_final: float, steps: int) -> np.ndarray:
    """The samples of each field of system `name` at `t_final`, after `steps` midpoint steps.

    With n = k - m, x = tau (omega^a_k - omega^b_m - omega^c_n) and b' the conjugate of b:
      J^a_k = tau sum_{b,c,m} g^abc_k sinc(x / 2) z^b_m z^c_n
      theta^a_k = 4 tau^2 sum_{b,c,m} w Re(g^abc_k g^cb'a_n) |z^b_m|^2 (x - sin x) / x^2
    where w = 1/2 if b' = a and m = -k, and otherwise 1. See "Any equation" in docs/method.md.
    """
    size, tau = u0[0].size, t_final / steps
    kmax = (size - 1) // 2
    m, on_grid = np.arange(-2 * kmax, 2 * kmax + 1), slice(kmax, 3 * kmax + 1)
    modes = (np.fft.fft(u, norm="forward").take(m, mode="wrap") * (abs(m) <= kmax) for u in u0)
    start, omega, partners, upper, fields = SYSTEMS[name](m, *modes)
    g = {key: x + 0 * m for (a, b, c), x in upper.items() for key in ((a, b, c), (a, c, b))}
    k = m[on_grid, None]
    n = np.clip(k - m + 2 * kmax, 0, 4 * kmax)  # The index of k - m.
    exists = abs(k - m) <= 2 * kmax
    kernels, shifts = {}, np.zeros((len(start), len(start), *n.shape))
    for a, b, c in g:
        x = tau * (omega[a][on_grid, None] - omega[b] - omega[c][n])
        kernels[a, b, c] = tau * g[a, b, c][on_grid, None] * exists * np.sinc(x / (2 * np.pi))
        if (c, partners[b], a) in g:
            both = (g[a, b, c][on_grid, None] * g[c, partners[b], a][n]).real * (abs(k - m) <= kmax)
            weight = np.where((partners[b] == a) & (m == -k), 0.5, 1.0)
            shifts[a, b] += 4 * tau**2 * weight * both * (x - np.sin(x)) / np.where(x, x * x, 1)

    def increment(z: np.ndarray) -> np.ndarray:
        j = np.zeros_like(z)
        for (a, b, c), kernel in kernels.items():
            j[a, on_grid] += (kernel * z[c][n]) @ z[b]
        return j

    z = np.array(start)
    for _ in range(steps):
        angle = -tau * np.array(omega)
        angle[:, on_grid] += np.einsum("abkm,bm->ak", shifts, abs(z) ** 2)
        z = np.exp(0.5j * angle) * z
        z = np.exp(0.5j * angle) * (z + increment(z + increment(z) / 2))
    full = np.zeros((len(u0), size), complex)
    full[:, m[on_grid]] = np.array(fields(z))[:, on_grid]
    return np.fft.ifft(full, norm="forward")
