"""Wiener smoothing of pilots across subcarriers, for a delay profile chosen from the pilots."""

import numpy as np

from dstbc._modem.ofdm import CARRIERS, FFT_SIZE, SPACING, SUBCARRIERS
from dstbc._modem.synchronisation import squared

# Candidate profiles are flat over so many samples. The last is the whole symbol: no smoothing.
_WIDTHS = np.array([0.1, 1, 2.5, 4, 6, 9, 14, 21, 32, FFT_SIZE])
_SHIFTS = np.subtract.outer(SUBCARRIERS, SUBCARRIERS)
_values, _vectors = np.linalg.eigh(np.sinc(_WIDTHS[:, None, None] * _SHIFTS / FFT_SIZE))
_VARIANCES = np.maximum(_values, 0).astype(np.float32)
_BASES = _vectors.swapaxes(1, 2).astype(np.float32, order="C")
_LONG_LAG = 4


def smooth(pilots: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Smooth each relay's `pilots`, and pass its `others` through the same filter.

    Both are (N, CARRIERS, any) complex64, and `pilots` holds noise of unit variance. Each relay's
    filter is centred on its mean delay, and takes the width under which its pilots are likeliest.
    Returns both smoothed, and the share of white noise that each filter lets through, (N,).
    """
    relays, _, antennas = pilots.shape
    ramps = np.exp(1j * SPACING * _mean_delays(pilots)[:, None] * SUBCARRIERS)
    ramps = ramps.astype(np.complex64)[:, :, None]
    centred = (np.concatenate([pilots, others], axis=2) * ramps).view(np.float32)

    parts = _BASES.reshape(-1, CARRIERS) @ centred[:, :, : 2 * antennas]
    energies = (parts**2 @ np.ones(2 * antennas, np.float32)).reshape(relays, -1, CARRIERS)
    power = np.maximum(energies[:, -1].mean(axis=1) / antennas - 1, 0)
    variances = 1 + power[:, None, None] * _VARIANCES
    chosen = (energies / variances + antennas * np.log(variances)).sum(axis=2).argmin(axis=1)

    gains, bases = 1 - 1 / variances[np.arange(relays), chosen], _BASES[chosen]
    smoothed = bases.swapaxes(1, 2) @ (gains[:, :, None] * (bases @ centred))
    smoothed = smoothed.view(np.complex64) * ramps.conj()
    return smoothed[:, :, :antennas], smoothed[:, :, antennas:], squared(gains).mean(axis=1)


def _mean_delays(pilots: np.ndarray) -> np.ndarray:
    """Each relay's mean delay in samples, from the phase step between subcarriers."""
    halves = pilots.reshape(len(pilots), 2, CARRIERS // 2, -1)  # No pair may straddle DC.

    def turn(lag: int) -> np.ndarray:
        return (halves[:, :, :-lag] * halves[:, :, lag:].conj()).sum(axis=(1, 2, 3))

    near, far = turn(1), turn(_LONG_LAG)
    step = np.angle(near)
    # The long lag is more exact, unless the delays are spread too widely for it.
    correction = np.angle(far * np.exp(-1j * _LONG_LAG * step)) / _LONG_LAG
    return (step + correction * (np.abs(far) > np.abs(near) / 2)) / SPACING
