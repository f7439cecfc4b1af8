"""The low-regularity step for any dispersion as its defining sums, in O(N^2), on [0, 2 pi)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Dispersive(NamedTuple):
    """An equation c_k' = -i omega_k c_k + g_k N_k, with N = u^2 or |u|^2 u by its `degree`."""

    formula: str
    real: bool
    degree: int
    omega: Callable[[np.ndarray], np.ndarray]
    g: Callable[[np.ndarray], np.ndarray]


EQUATIONS = {
    "Benjamin": Dispersive(
        "u_t + u*u_x + u_xxx/5 + 0.6*hilbert(u_xx) = 0",
        True,
        2,
        lambda k: 0.6 * k * abs(k) - k**3 / 5,
        lambda k: -0.5j * k,
    ),
    "Kawahara": Dispersive(
        "u_t + u*u_x + u_xxx/6 + u_xxxxx/3000 = 0",
        True,
        2,
        lambda k: k**5 / 3000 - k**3 / 6,
        lambda k: -0.5j * k,
    ),
    "Third-order NLS": Dispersive(
        "i*u_t + u_xx - i*u_xxx/25 = abs(u)^2*u",
        False,
        3,
        lambda k: k**2 + k**3 / 25,
        lambda k: 0 * k - 1j,
    ),
    "mKdV": Dispersive(
        "u_t + u^2*u_x + u_xxx/6 = 0", True, 3, lambda k: -(k**3) / 6, lambda k: -1j * k / 3
    ),
}


def solve(name: str, u0: np.ndarray, t_final: float, steps: int) -> np.ndarray:
    """The samples of equation `name` at `t_final`, after `steps` midpoint steps from `u0`.

    `increment` is J, and `shifts` @ |c|^2 is theta, of "Any equation" in docs/method.md.
    """
    _, real, degree, omega, g = EQUATIONS[name]
    kmax, tau = (u0.size - 1) // 2, t_final / steps
    modes = np.arange(-kmax, kmax + 1)
    k, m = modes[:, None] * 1.0, modes * 1.0
    weight, difference = np.where(m == -k, 0.5, 1.0), modes[:, None] - modes
    if degree == 2:
        x, on_grid = tau * (omega(k) - omega(m) - omega(k - m)), abs(difference) <= kmax
        kernel, index = on_grid * np.sinc(x / (2 * np.pi)), np.clip(difference + kmax, 0, 2 * kmax)
        resonant_factor = (x - np.sin(x)) / np.where(x == 0, 1, x * x)
        shifts = 4 * tau**2 * weight * on_grid * (g(k) * g(k - m)).real * resonant_factor
    else:
        kernel, index = np.sinc(tau * (omega(k) - omega(m)) / (2 * np.pi)), difference + 2 * kmax
        shifts = tau * g(k).imag * (1 - kernel**2) * (2 * weight if real else 1)

    def increment(c: np.ndarray) -> np.ndarray:
        other = c
        if degree == 3:
            pairs = (kernel * c[:, None] * c.conj()).ravel()
            other = np.bincount(index.ravel(), pairs.real) + 1j * np.bincount(
                index.ravel(), pairs.imag
            )
        return tau * g(m) * ((kernel * other[index]) @ c)

    c, full = np.fft.fft(u0)[modes] / u0.size, np.zeros(u0.size, complex)
    for _ in range(steps):
        half = np.exp(0.5j * (shifts @ abs(c) ** 2 - tau * omega(m)))
        c = half * c
        c = half * (c + increment(c + increment(c) / 2))
    full[modes] = c * u0.size
    return np.fft.ifft(full).real if real else np.fft.ifft(full)
