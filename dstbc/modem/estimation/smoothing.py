"""Wiener smoothing of pilots across subcarriers, for a delay profile chosen from the pilots.

A channel whose power is spread evenly over W 64ths of an FFT has, about its mean delay, the
covariance R[k, l] = sinc(W·(k - l)/64) between subcarriers. With R = V·diag(λ)·Vᵀ, pilots z have
the independent coefficients c = Vᵀ·z, of variance σ²·(1 + snr·λ). So the likeliest W has the least

    Σ |c|² / (σ²·(1 + snr·λ)) + Σ ln(1 + snr·λ),

and the Wiener filter multiplies each coefficient by snr·λ / (1 + snr·λ).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dstbc.common import WIDTH, kernel, whole_vectors
from dstbc.modem.ofdm import energy, phasors
from dstbc.modem.products import multiply_into, product

WIDTHS = (0.1, 1, 2.5, 4, 6, 9, 14, 21, 32, 64)  # The last is no smoothing.

_LONG_LAG = 4
_NEGLIGIBLE = 1e-8  # A λ that is below the noise at any SNR that single precision can show.


class Smoothed(NamedTuple):
    pilots: np.ndarray
    noise_gains: np.ndarray  # (N,): the share of white noise that each filter lets through.
    slopes: np.ndarray  # (N,): each mean delay, as a phase from one subcarrier to the next.


@lru_cache(maxsize=8)
def _delay_modes(subcarriers: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The modes of all widths end to end, without the negligible ones, and then some zeros.

    Returns where each width's start, (widths + 1,); λ, (modes,); V, (carriers, modes); and Vᵀ.
    """
    numbers = np.frombuffer(subcarriers, int)
    shifts = np.subtract.outer(numbers, numbers)
    values, vectors = np.linalg.eigh(np.sinc(np.multiply.outer(WIDTHS, shifts) / 64))
    kept = values > _NEGLIGIBLE
    rows = np.pad(vectors.swapaxes(1, 2)[kept], ((0, WIDTH), (0, 0))).astype(np.float32)
    return np.r_[0, kept.sum(axis=1).cumsum()], values[kept], rows.T.copy(), rows


def smooth(
    pilots: np.ndarray, leading: int, noise: np.ndarray, subcarriers: np.ndarray
) -> Smoothed:
    """Smooth pilots (N, rows, carriers), complex64, with one filter for each relay.

    A relay's filter is chosen from its `leading` rows, whose noise has the variance noise[j].
    """
    tables = _delay_modes(subcarriers.tobytes())
    return Smoothed(*_smooth(pilots, leading, noise, subcarriers, *tables))


@kernel
def _smooth(
    pilots: np.ndarray,
    leading: int,
    noise: np.ndarray,
    subcarriers: np.ndarray,
    starts: np.ndarray,
    variances: np.ndarray,
    modes: np.ndarray,
    transposed: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    parts, ramps, slopes = _centre(pilots, leading, subcarriers)
    noise_gains, carriers = np.zeros(len(parts)), len(modes)
    for j in range(len(parts)):
        chosen = parts[j, : 2 * leading]
        every_width = product(chosen, modes[:, : whole_vectors(len(variances))])
        first, gains = _choose(chosen, every_width, noise[j], starts, variances)
        coefficients = product(parts[j], modes[:, first : first + whole_vectors(len(gains))])
        for mode, gain in enumerate(gains):
            noise_gains[j] += gain**2 / carriers
            for row in range(len(coefficients)):
                coefficients[row, mode] *= gain
        multiply_into(parts[j], coefficients, transposed[first : first + len(gains)])
    return _uncentre(parts, ramps), noise_gains, slopes


@kernel
def _centre(pilots: np.ndarray, leading: int, subcarriers: np.ndarray) -> tuple[np.ndarray, ...]:
    """Take each relay's mean delay out. The modes are real, so I and Q become rows of their own."""
    relays, rows, carriers = pilots.shape
    slopes = np.empty(relays)
    parts = np.empty((relays, 2 * rows, carriers), np.float32)
    ramps = np.empty((relays, carriers), np.complex64)
    for j in range(relays):
        near = far = 0j
        for row in range(leading):
            for k in range(carriers - _LONG_LAG):
                if subcarriers[k + _LONG_LAG] - subcarriers[k] == _LONG_LAG:  # Not across DC.
                    near += pilots[j, row, k] * pilots[j, row, k + 1].conjugate()
                    far += pilots[j, row, k] * pilots[j, row, k + _LONG_LAG].conjugate()
        step = np.angle(near)
        # The long lag is more exact, unless the delays are spread too widely for it.
        if energy(far) > energy(near) / 4:
            step += np.angle(far * np.exp(-1j * _LONG_LAG * step)) / _LONG_LAG
        slopes[j], ramp = step, phasors(step, carriers + 1)
        for k in range(carriers):
            ramps[j, k] = ramp[subcarriers[k] - subcarriers[0]]
        for row in range(rows):
            for k in range(carriers):
                value = pilots[j, row, k] * ramps[j, k]
                parts[j, 2 * row, k], parts[j, 2 * row + 1, k] = value.real, value.imag
    return parts, ramps, slopes


@kernel
def _uncentre(parts: np.ndarray, ramps: np.ndarray) -> np.ndarray:
    carriers = parts.shape[2]
    pilots = np.empty((len(parts), parts.shape[1] // 2, carriers), np.complex64)
    for j in range(len(pilots)):
        for row in range(pilots.shape[1]):
            for k in range(carriers):
                value = complex(parts[j, 2 * row, k], parts[j, 2 * row + 1, k])
                pilots[j, row, k] = value * ramps[j, k].conjugate()
    return pilots


@kernel
def _choose(
    pilots: np.ndarray,
    coefficients: np.ndarray,
    noise: float,
    starts: np.ndarray,
    variances: np.ndarray,
) -> tuple[int, np.ndarray]:
    """The first mode of a relay's likeliest width and its Wiener gains, from every width's c."""
    (rows, count), total = coefficients.shape, 0.0
    energies = np.zeros(count)
    for row in range(rows):
        for index in range(count):
            energies[index] += np.float64(coefficients[row, index]) ** 2
        for k in range(pilots.shape[1]):
            total += np.float64(pilots[row, k]) ** 2
    snr, best, least = max(2 * total / (pilots.size * noise) - 1, 0), 0, np.inf
    gains = 1 - 1 / (1 + snr * variances)
    for width in range(len(starts) - 1):
        misfit, root_determinant = total, 1.0
        for mode in range(starts[width], starts[width + 1]):
            misfit -= energies[mode] * gains[mode]
            root_determinant *= np.sqrt(1 + snr * variances[mode])
        cost = misfit / noise + rows * np.log(root_determinant)
        if cost < least:
            best, least = width, cost
    return starts[best], gains[starts[best] : starts[best + 1]]
