"""Samples of random fields that occur in applications."""

import numpy as np

from hinlri_tf.fields.gaussian import noise


def without_nyquist(u: np.ndarray) -> np.ndarray:
    """The field `u` without its Nyquist mode, which solvers treat in different ways."""
    c = np.fft.fft(u)
    c[..., u.shape[-1] // 2] = 0
    return np.fft.ifft(c) if np.iscomplexobj(u) else np.fft.ifft(c).real


def rough(count: int, real: bool, norm: float, rng: np.random.Generator) -> np.ndarray:
    """`count` samples of the paper's field, c_k = xi_k / |k|, with L2 norm `norm` on [0, 2 pi)."""
    k = abs(np.fft.fftfreq(count, 1 / count))
    u = np.fft.ifft(noise(rng, count) * (k > 0) / np.maximum(k, 1))
    u = without_nyquist(u.real if real else u)
    return u * norm / np.sqrt(2 * np.pi * np.mean(abs(u) ** 2))


def partially_coherent(count: int, length: float, rng: np.random.Generator) -> np.ndarray:
    """`count` samples of a field with |c_k| ~ exp(-k^2 / 2), random phases and mean power 1."""
    k = 2 * np.pi * np.fft.fftfreq(count, length / count)
    u = np.fft.ifft(np.exp(-k * k / 2 + 2j * np.pi * rng.uniform(size=count)))
    return u / np.sqrt(np.mean(abs(u) ** 2))


def channels(symbols: int, rate: float, watts: float, rng: np.random.Generator) -> np.ndarray:
    """Five channels of 16-QAM, 50 GHz apart, at 16 samples a symbol and mean power `watts`.

    Each has `symbols` root-raised-cosine pulses of roll-off 0.1, at `rate` symbols a second.
    """
    f = np.fft.fftfreq(symbols * 16, 1 / (rate * 16))
    slope = np.clip((abs(f) - rate / 2) / (0.1 * rate), -0.5, 0.5)
    shape, c = np.sqrt(0.5 - 0.5 * np.sin(np.pi * slope)), np.zeros(f.size, complex)
    for channel in range(-2, 3):
        train = np.zeros(f.size, complex)
        train[::16] = rng.choice([-3, -1, 1, 3], symbols) + 1j * rng.choice([-3, -1, 1, 3], symbols)
        c += np.roll(np.fft.fft(train) * shape, round(channel * 50e9 * symbols / rate))
    u = np.fft.ifft(c)
    return u * np.sqrt(watts / np.mean(abs(u) ** 2))
