"""The preamble A, A, -A, A·signs, and how to find it at any level and carrier offset.

Both tests compare received symbols with each other, never with A. They need no channel estimate,
and the energies of all relays and antennas add up, so the preamble has the payload's diversity.
"""

from functools import cache

import numpy as np
import scipy.fft

from dstbc._kernel import kernel
from dstbc._modem.ofdm import BINS, CARRIERS, FFT_SIZE, PREFIX, SYMBOL
from dstbc._modem.sequences import random_keys, random_phasors

PREAMBLE_SYMBOLS = 4
STRIDE = 16  # Samples between the positions that the search tries.

_SPAN = SYMBOL // STRIDE
_PATIENCE = 8  # Strides that a peak must stay unbeaten: a lesser one comes a symbol earlier.
_REPETITION = 0.22  # Of 1 for a clean preamble. Noise on one antenna gives 0.08 RMS.
# A delay of one symbol cannot tell offsets 0.8 subcarriers apart. These reach ±2.8.
_ALIASES = 2 * np.pi / SYMBOL * np.arange(-3, 4)
_ALIAS_PHASORS = np.exp(-1j * np.outer(_ALIASES, np.arange(FFT_SIZE))).astype(np.complex64)
_WINDOWS = PREFIX // 2 + SYMBOL * np.arange(PREAMBLE_SYMBOLS)[:, None] + np.arange(FFT_SIZE)


@cache
def _signs(phase: str) -> np.ndarray:
    """As many +1 as -1, (CARRIERS,). They tell the two phases' preambles apart."""
    order = random_keys(f"{phase} signs", 1, CARRIERS)[0].argsort(kind="stable")
    return (1 - 2 * (order % 2)).astype(np.float32)


def preamble(phase: str, sender: int = 0) -> np.ndarray:
    """One sender's preamble, (PREAMBLE_SYMBOLS, CARRIERS), of unit power."""
    a = random_phasors(f"{phase} preamble", sender + 1, CARRIERS)[sender]
    return np.stack([a, a, -a, a * _signs(phase)])


@kernel
def find_repetition(samples: np.ndarray) -> tuple[int, complex]:
    """Search (samples, antennas) for three symbols like A, A, -A.

    With r0, r1, r2 the symbols from some position, less their means, c = r0ᴴ·r1 - r1ᴴ·r2 is
    compared with their energy. A steady tone cancels in c. Returns the first peak's position and
    its c, or the position to resume from and 0.
    """
    antennas = samples.shape[1]
    threshold = _REPETITION / np.sqrt(antennas)
    strides = len(samples) // STRIDE
    products, energies = np.empty(strides, np.complex128), np.empty(strides)
    sums = np.empty((strides, antennas), np.complex128)
    best, peak = 0, 0j
    for last in range(strides):
        here = samples[last * STRIDE :]
        earlier = samples[max(last - _SPAN, 0) * STRIDE :]
        product, energy = np.complex64(0), np.float32(0)
        for antenna in range(antennas):
            total = np.complex64(0)
            for index in range(STRIDE):
                value = here[index, antenna]
                total += value
                product += value * earlier[index, antenna].conjugate()
                energy += value.real**2 + value.imag**2
            sums[last, antenna] = total
        products[last], energies[last] = product, energy

        first = last + 1 - 3 * _SPAN
        if first < 0:
            continue
        c, power, dc = 0j, 0.0, 0.0
        for r0 in range(first, first + _SPAN):
            r1, r2 = r0 + _SPAN, r0 + 2 * _SPAN
            c += products[r1] - products[r2]
            power += (energies[r0] + energies[r2]) / 2 + energies[r1]
        for antenna in range(antennas):
            s0 = s1 = s2 = 0j
            for r0 in range(first, first + _SPAN):
                s0 += sums[r0, antenna]
                s1 += sums[r0 + _SPAN, antenna]
                s2 += sums[r0 + 2 * _SPAN, antenna]
            c -= (s0.conjugate() * s1 - s1.conjugate() * s2) * (1 / SYMBOL)
            dc += ((_energy(s0) + _energy(s2)) / 2 + _energy(s1)) / SYMBOL
        # Rounding leaves a little of pure DC, which must not pass for a signal.
        needed = threshold * max(power - dc, 1e-4 * power)
        if _energy(c) > max(needed**2, _energy(peak)):
            best, peak = first, c
        elif peak == 0:
            best = first + 1
        elif first - best >= _PATIENCE:
            return best * STRIDE, peak
    return best * STRIDE, 0j


@kernel
def _energy(value: complex) -> float:
    return value.real**2 + value.imag**2


def match_signs(samples: np.ndarray, repetition: complex, phase: str) -> tuple[float, float]:
    """Test the fourth symbol of a preamble that starts (samples, antennas), at each likely offset.

    Returns a score, the mean over subcarriers of cos∠(Aᴴ·B·sign), and the carrier offset in radians
    a sample that gives it. The score is 1 for a clean preamble, and 0 ± 0.1 for any other signal.
    """
    frequency = np.angle(repetition) / SYMBOL
    windows = samples[_WINDOWS]
    windows -= windows.mean(axis=(0, 1))
    windows *= np.exp(-1j * frequency * _WINDOWS)[:, :, None]
    windows[2] = windows[0] + windows[1] - windows[2]
    a, b = scipy.fft.fft(windows[2:, None] * _ALIAS_PHASORS[:, :, None], axis=2)
    products = (a.conj() * b).sum(axis=2)[:, BINS]
    scores = products.real / (np.abs(products) + 1e-37) @ _signs(phase) / CARRIERS
    best = scores.argmax()
    return float(scores[best]), float(frequency + _ALIASES[best])
