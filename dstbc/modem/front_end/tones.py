"""Finds tones, steady or drifting, and subtracts them.

On each antenna a tone is e(n)·exp(2πi·f·n). Its envelope e is a polynomial, fitted by least
squares, whose degree is the lowest that the samples allow. Each coefficient takes a little of the
wanted signal with it, so a steady tone costs only one part in the number of samples.
"""

from functools import lru_cache

import numpy as np

from dstbc.common import aligned_zeros
from dstbc.modem.fft import FORWARD, fft
from dstbc.modem.ofdm import phasors, squared

_PIECE = 16384  # The most samples in one fit.
_BLOCK = 32  # Samples over which an envelope is taken to be constant.
_MOST_TONES, _MOST_REFITTED, _MOST_TERMS = 6, 4, 32
_BANDS = 64  # A peak is compared with the median of its own band and the next on each side.
_PROMINENT = 36.0  # Times that median. Noise passes it once in 10¹¹ bins.
_FAINTEST = 3e-5  # Of the spectrum's sum with no window, which would hide a burst at either end.
_TERM_COST = 4.0  # A term of an envelope must explain so many times what noise would.


def remove_tones(
    samples: np.ndarray, ripple: float = 1
) -> tuple[np.ndarray, list[tuple[float, float]]]:
    """Return (samples, antennas) without tones, and each tone's frequency and mean power.

    The frequency is in cycles a sample. Long input is fitted in pieces, and the tones named are
    those of the piece that has the most. `ripple` is how far the wanted signal's own spectrum
    may rise above its median.
    """
    fits = [_fit(piece, ripple) for piece in np.array_split(samples, -(-len(samples) // _PIECE))]
    tones = max((tones for _, tones in fits), key=len)
    return np.concatenate([rest for rest, _ in fits]) if tones else samples, tones


def _fit(samples: np.ndarray, ripple: float) -> tuple[np.ndarray, list[tuple[float, float]]]:
    rest = np.array(samples.T, order="C")
    rest -= rest.mean(axis=1, keepdims=True)
    tones: list[tuple[float, np.ndarray]] = []
    while len(tones) < _MOST_TONES and (frequency := _strongest_peak(rest, ripple)) is not None:
        tones.append((frequency, np.zeros_like(rest)))
        # Each tone is fitted again without the others, which would otherwise leak into its fit.
        again = range(len(tones)) if len(tones) <= _MOST_REFITTED else [-1]
        for index in [-1, *again]:
            frequency, waveform = tones[index]
            rest += waveform
            tones[index] = _, waveform = _fit_tone(rest, frequency)
            rest -= waveform
        rest -= rest.mean(axis=1, keepdims=True)
    powers = [(frequency, float(squared(waveform).mean())) for frequency, waveform in tones]
    return np.ascontiguousarray(rest.T) if tones else samples, powers


def _strongest_peak(samples: np.ndarray, ripple: float) -> float | None:
    """The frequency of the highest prominent line in the spectrum of (antennas, samples)."""
    antennas, length = samples.shape
    size = max(1 << (length - 1).bit_length(), _BANDS)
    planes = aligned_zeros(antennas, 2, size)
    planes[:, 0, :length] = samples.real * _window(length)
    planes[:, 1, :length] = samples.imag * _window(length)
    fft(planes, FORWARD)
    spectrum = np.einsum("apk,apk->k", planes, planes)
    bands = spectrum.reshape(_BANDS, -1)
    medians = np.sort(bands)[:, bands.shape[1] // 2]
    floors = np.maximum.reduce([medians, np.roll(medians, 1), np.roll(medians, -1)])
    thresholds = np.maximum(
        _PROMINENT * ripple * floors, _FAINTEST * size * np.vdot(samples, samples).real
    )
    peaks = np.where(bands > thresholds[:, None], bands, 0)
    return (int(peaks.argmax()) / size + 0.5) % 1 - 0.5 if peaks.any() else None


def _fit_tone(samples: np.ndarray, frequency: float) -> tuple[float, np.ndarray]:
    """A closer frequency, and the waveform of the tone near it in (antennas, samples)."""
    antennas, length = samples.shape
    blocks, step = length // _BLOCK, 2 * np.pi * frequency
    within, across = phasors(step, _BLOCK), phasors(step * _BLOCK, blocks + 1)
    by_block = samples[:, : blocks * _BLOCK].reshape(antennas, blocks, _BLOCK)
    measured = by_block @ within.conj() * (across[:-1].conj() / _BLOCK)

    basis = _polynomials(blocks)
    coefficients = measured @ basis
    explained = squared(coefficients).sum(axis=0).cumsum()
    noise = max(squared(measured).sum() - explained[-1], 0) / (blocks - len(explained))
    terms = 1 + int((explained - _TERM_COST * noise * np.arange(len(explained))).argmax())
    envelope = coefficients[:, :terms] @ basis[:, :terms].T

    turn = np.angle(np.vdot(envelope[:, :-1], envelope[:, 1:]))
    amplitudes = np.concatenate([envelope, envelope[:, -1:]], axis=1) * across
    waveform = (amplitudes[:, :, None] * within).reshape(antennas, -1)[:, :length]
    return frequency + float(turn) / (2 * np.pi * _BLOCK), waveform


@lru_cache(maxsize=8)
def _polynomials(points: int) -> np.ndarray:
    """Orthonormal ones of rising degree, (points, terms)."""
    degree = min(_MOST_TERMS, points // 4) - 1
    legendre = np.polynomial.legendre.legvander(np.linspace(-1, 1, points), degree)
    return np.linalg.qr(legendre)[0].astype(np.complex64)


@lru_cache(maxsize=8)
def _window(length: int) -> np.ndarray:
    return np.hanning(length).astype(np.float32)
