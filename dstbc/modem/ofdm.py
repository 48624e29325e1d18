"""OFDM symbols to samples and back. Phases are in radians, and frequencies in radians a sample.

Samples are complex, and symbols are `planes` with the subcarriers along the last axis.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dstbc.common import (
    WIDTH,
    aligned_empty,
    aligned_zeros,
    bare_kernel,
    kernel,
    lane_numbers,
    load,
    store,
    where_less,
    whole_vectors,
)
from dstbc.modem.fft import FORWARD, INVERSE, fft
from dstbc.modem.planes import (
    add_pair,
    cut_windows,
    entry,
    load_pair,
    minus,
    phasor_at,
    power,
    store_complex,
    store_pair,
    times,
    times_conjugate,
)

LEVEL = 0.125  # The source's RMS while it sends. Full scale is 1.
AMPLITUDE = LEVEL * (4 / 3) ** 0.5  # The same on one subcarrier, since three in four are used.
PEAK = 0.99


@dataclass(frozen=True)
class Ofdm:
    """Symbols of `fft_size` samples, each after a cyclic prefix of `prefix` samples."""

    fft_size: int = 64
    prefix: int = 16

    @property
    def symbol(self) -> int:
        """Samples in a symbol, with its prefix."""
        return self.fft_size + self.prefix

    @property
    def carriers(self) -> int:
        """How many subcarriers are used."""
        return 3 * self.fft_size // 4

    @cached_property
    def subcarriers(self) -> np.ndarray:
        """Their numbers, from the lowest frequency to the highest. The one at DC is left out."""
        return np.r_[-self.carriers // 2 : 0, 1 : self.carriers // 2 + 1]

    @property
    def spacing(self) -> float:
        """From one subcarrier to the next, in radians a sample."""
        return 2 * np.pi / self.fft_size

    @property
    def drift_slope(self) -> float:
        """The phase between neighbouring subcarriers that a clock error of 1 adds in a symbol."""
        return self.spacing * self.symbol

    def modulate(self, symbols: np.ndarray, frequency: float = 0.0) -> np.ndarray:
        """Turn (symbols, 2, carriers) into samples, shifted up by `frequency`.

        A burst that would pass PEAK is scaled down as a whole, which a receiver sees as a weaker
        channel and not as distortion.
        """
        return _modulate(symbols, self.fft_size, self.prefix, frequency)

    def demodulate(
        self, samples: np.ndarray, count: int, frequency: float, mean: np.ndarray
    ) -> np.ndarray:
        """Transform `count` symbols, shifted down by `frequency` and freed of DC.

        `samples` (samples, antennas) starts at the first FFT window, and `mean` (antennas,) is its
        rough DC level. Returns (count, antennas, 2, carriers).
        """
        return _demodulate(samples, count, self.fft_size, self.symbol, frequency, mean)


@kernel
def subcarrier(index: int, carriers: int) -> int:
    """`Ofdm.subcarriers[index]`, for kernels."""
    return index - carriers // 2 + (index >= carriers // 2)


@bare_kernel
def apply_phase_ramps(symbols: np.ndarray, phase: np.ndarray, slope: np.ndarray) -> None:
    """Multiply (count, antennas, 2, carriers) by exp(i·(phase[s] + slope[s]·subcarriers[k]))."""
    count, antennas, _, carriers = symbols.shape
    for s in range(count):
        centre = phase[s] / math.tau
        centre, step = centre - np.rint(centre), slope[s] / math.tau
        for k in range(0, carriers, WIDTH):
            numbers = lane_numbers() + (k - carriers // 2)
            ramp = phasor_at(where_less(numbers, 0, numbers, numbers + 1) * step + centre)
            for antenna in range(antennas):
                row = s, antenna
                store_pair(symbols, row, k, times(load_pair(symbols, row, k), ramp))


@kernel
def codewords(symbols: np.ndarray, slots: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The symbols at slots (rounds, T), each antenna scaled: (rounds, T, antennas, 2, carriers)."""
    rows = symbols.reshape(len(symbols), len(scales), -1)
    gathered = aligned_empty(slots.size * rows[0].size).reshape((slots.size, *rows.shape[1:]))
    for index, s in enumerate(slots.flat):
        for antenna in range(len(scales)):
            for k in range(0, rows.shape[2], WIDTH):
                store(gathered, (index, antenna, k), load(rows, (s, antenna, k)) * scales[antenna])
    return gathered.reshape(slots.shape + symbols.shape[1:])


@kernel
def energy(value: complex) -> float:
    """|value|², for kernels."""
    return value.real * value.real + value.imag * value.imag


@kernel
def phasors(step: float, count: int) -> np.ndarray:
    """exp(i·step·n) for n from 0, (count,) complex64."""
    values = np.empty(count, np.complex64)
    turn, phasor = np.exp(1j * step), 1 + 0j
    for index in range(count):
        values[index] = phasor
        phasor *= turn
    return values


@kernel
def phasor_planes(step: float, count: int, scale: float) -> np.ndarray:
    """`phasors` times `scale`, as planes (2, at least count)."""
    planes = aligned_empty(2 * whole_vectors(count)).reshape(2, -1)
    for index in range(0, count, WIDTH):
        first = step / math.tau * index
        real, imaginary = phasor_at(lane_numbers() * (step / math.tau) + (first - np.rint(first)))
        store_pair(planes, (), index, (real * scale, imaginary * scale))
    return planes


@kernel
def _vector_starts(carriers: int) -> np.ndarray:
    """The first subcarriers of vectors that cover them all, and of which none lies across DC."""
    half = carriers // 2
    starts = np.empty((2, whole_vectors(half) // WIDTH), np.int64)
    for index in range(starts.shape[1]):
        starts[0, index] = min(index * WIDTH, half - WIDTH)
        starts[1, index] = starts[0, index] + half
    return starts.ravel()


@kernel
def _modulate(symbols: np.ndarray, size: int, prefix: int, frequency: float) -> np.ndarray:
    (count, _, carriers), symbol = symbols.shape, size + prefix
    # A short prefix is read a little past its symbol's end, and written past its own.
    bodies = aligned_zeros((count + 1) * 2 * size).reshape(count + 1, 2, size)
    for k in _vector_starts(carriers):
        place = subcarrier(k, carriers) % size
        for s in range(count):
            store_pair(bodies, (s,), place, load_pair(symbols, (s,), k))
    fft(bodies[:count], INVERSE)
    within, samples = (
        phasor_planes(frequency, symbol, size**-0.5),
        np.empty((count, symbol), np.complex64),
    )
    for s, phasor in enumerate(phasors(frequency * symbol, count)):
        for source, start, stop in ((size - prefix, 0, prefix), (0, prefix, symbol)):
            for index in range(start, stop, WIDTH):
                turn = times(load_pair(within, (), index), (phasor.real, phasor.imag))
                value = load_pair(bodies, (s,), source + index - start)
                store_complex(samples, (s,), index, times(value, turn))
    parts, too_loud = samples.ravel().view(np.float32), 0
    for index in range(len(parts)):
        too_loud += abs(parts[index]) > np.float32(PEAK)
    if too_loud:
        peak = np.float32(0)
        for part in parts:
            peak = max(peak, abs(part))
        for index in range(len(parts)):
            parts[index] *= np.float32(PEAK) / peak
    return samples.ravel()


@kernel
def _demodulate(
    samples: np.ndarray, count: int, size: int, symbol: int, frequency: float, mean: np.ndarray
) -> np.ndarray:
    spectra, antennas, carriers = (
        cut_windows(samples, symbol, count, size),
        len(mean),
        3 * size // 4,
    )
    within = phasor_planes(-frequency, size, size**-0.5)
    across = phasors(-frequency * symbol, count)
    for s, phasor in enumerate(across):
        for index in range(0, size, WIDTH):
            turn = times(load_pair(within, (), index), (phasor.real, phasor.imag))
            for antenna in range(antennas):
                row, dc = (s, antenna), (mean[antenna].real, mean[antenna].imag)
                value = minus(load_pair(spectra, row, index), dc)
                store_pair(spectra, row, index, times(value, turn))
    fft(spectra.reshape(-1, 2, size), FORWARD)
    fft(within.reshape(1, 2, size), FORWARD)
    leak, starts = _leaking_dc(spectra, within, across), _vector_starts(carriers)

    symbols = aligned_empty(count * antennas * 2 * carriers).reshape(count, antennas, 2, carriers)
    for s, phasor in enumerate(across):
        for k in starts:
            place = subcarrier(k, carriers) & (size - 1)
            for antenna in range(antennas):
                dc = times(load_pair(leak, (antenna,), place), (phasor.real, phasor.imag))
                value = minus(load_pair(spectra, (s, antenna), place), dc)
                store_pair(symbols, (s, antenna), k, value)
    return symbols


@kernel
def _leaking_dc(spectra: np.ndarray, shape: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Fit what is left of DC, d · across[symbol] · shape[bin]. Gives d·shape, (antennas, 2, bins).

    A plain mean also holds a little signal, and removing that would put a floor under the nearest
    subcarriers. Weighting each bin by its inverse power lets the empty ones decide.
    """
    count, antennas, _, size = spectra.shape
    matches = aligned_zeros(antennas * 2 * size).reshape(antennas, 2, size)
    powers = aligned_zeros(antennas * size).reshape(antennas, size)
    for s, phasor in enumerate(across):
        for antenna in range(antennas):
            for k in range(0, size, WIDTH):
                value = load_pair(spectra, (s, antenna), k)
                add_pair(matches, (antenna,), k, times_conjugate(value, (phasor.real, phasor.imag)))
                store(powers, (antenna, k), load(powers, (antenna, k)) + power(value))
    floor = 1e-7 * powers.sum() / powers.size + 1e-37
    for antenna in range(antennas):
        fit, norm = 0j, 0.0
        for k in range(size):
            weight = entry(shape, (), k).conjugate() * (1 / (powers[antenna, k] + floor))
            fit += weight * entry(matches, (antenna,), k)
            norm += (weight * entry(shape, (), k)).real * count
        for k in range(0, size, WIDTH):
            leak = times(load_pair(shape, (), k), (fit.real / norm, fit.imag / norm))
            store_pair(matches, (antenna,), k, leak)
    return matches


def squared(values: np.ndarray) -> np.ndarray:
    """|values|², without the square root."""
    return values.real**2 + values.imag**2
