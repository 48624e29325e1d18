"""Timing and carrier from the cyclic prefixes of a whole burst, for each antenna and for all.

A sample in a prefix has the correlation coefficient ρ with the one an FFT later, and the
log-likelihood of that is -ln(1 - |ρ|²). The log favours positions that no previous symbol reaches,
however weak its sender. The angle of ρ is the carrier's turn in an FFT, and |ρ| = SNR/(1 + SNR).
"""

from typing import NamedTuple

import numpy as np

from dstbc.common import (
    WIDTH,
    aligned_zeros,
    bare_kernel,
    kernel,
    load,
    splat,
    store,
    whole_vectors,
)
from dstbc.modem.ofdm import Ofdm, energy
from dstbc.modem.planes import add_pair, entry, load_complex, plus, power, times_conjugate
from dstbc.modem.preamble import PREAMBLE_SYMBOLS

_BATCH = 6  # Symbols that are summed in registers.


class PrefixLock(NamedTuple):
    """What all the antennas show together, and then what each shows, (antennas,)."""

    start: int  # Of a symbol, within the first symbol's worth of samples.
    turn: complex  # Its angle is that of ρ.
    error: float  # The RMS of the ρ that noise would give one antenna.
    dc: np.ndarray
    starts: np.ndarray
    turns: np.ndarray
    correlations: np.ndarray  # |ρ|, less what noise could have given.
    powers: np.ndarray


def margin(ofdm: Ofdm) -> int:
    """A burst may start so many samples to either side of where it was detected."""
    return ofdm.symbol // 2


def lock_to_prefixes(samples: np.ndarray, ofdm: Ofdm) -> PrefixLock:
    """Lock to a burst that was detected `margin` samples into (samples, antennas)."""
    after_preamble = samples[PREAMBLE_SYMBOLS * ofdm.symbol :]
    return PrefixLock(*_lock(after_preamble, ofdm.fft_size, ofdm.prefix))


@kernel
def _lock(samples: np.ndarray, size: int, prefix: int) -> tuple:
    symbol, antennas = size + prefix, samples.shape[1]
    products, powers, dc = _prefix_products(samples, size, symbol)
    weights = np.empty(prefix)
    for index in range(prefix):
        weights[index] = np.sin(np.pi * (index + 0.5) / prefix)
    error = (0.8 * prefix * (len(samples) // symbol - 1)) ** -0.5
    starts, turns = np.zeros(antennas, np.int64), np.zeros(antennas, np.complex128)
    correlations, totals = np.zeros(antennas), np.zeros(antennas)
    for a in range(antennas if antennas > 1 else 0):
        starts[a], turns[a], correlation = _best_start(products[a], powers[a], weights)
        correlations[a], totals[a] = max(correlation - 3.5 * error, 0), powers[a].sum()
    start, turn, _ = _best_start(products[antennas], powers[antennas], weights)
    return start, turn, error, dc, starts, turns, correlations, totals


@kernel
def _best_start(
    products: np.ndarray, powers: np.ndarray, weights: np.ndarray
) -> tuple[int, complex, float]:
    """The likeliest start, the weighted sum of ρ, and the mean |ρ| in the prefix."""
    symbol, prefix = len(products), len(weights)
    rho, log_likelihood = np.empty(symbol, np.complex128), np.empty(symbol + prefix)
    turn = 0j
    for position in range(symbol):
        rho[position] = value = products[position] * (2 / max(powers[position], 1e-37))
        error = max(1 - energy(value), 1e-5)
        log_likelihood[position] = -np.log(error)
        turn += value * (np.sqrt(energy(value)) / error)
    for index in range(prefix):
        log_likelihood[symbol + index] = log_likelihood[index]
    start, best = 0, -1.0
    for position in range(symbol):
        total, following = 0.0, log_likelihood[position:]
        for index in range(prefix):
            total += weights[index] * following[index]
        if total > best:
            start, best = position, total
    mean = 0j
    for index in range(prefix):
        mean += weights[index] * rho[(start + index) % symbol]
    return start, turn, abs(mean) / weights.sum()


@kernel
def _prefix_products(
    samples: np.ndarray, size: int, symbol: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Correlate each sample with the one an FFT later, by position in the symbol.

    Returns the products and the energies with DC left out, and the DC (antennas,). The first two
    are (antennas + 1, symbol), and their last row is the sum of the others.
    """
    antennas = samples.shape[1]
    count, width = (len(samples) - size - WIDTH) // symbol, symbol * antennas
    totals, energies = (
        aligned_zeros(3, 2, whole_vectors(width)),
        aligned_zeros(whole_vectors(width)),
    )
    for first in range(0, count, _BATCH):
        _correlate(
            samples[first * symbol :], min(_BATCH, count - first), size, symbol, totals, energies
        )
    products, early_sums, late_sums = totals[0], totals[1], totals[2]
    sums, powers = np.zeros((antennas + 1, symbol), np.complex128), np.zeros((antennas + 1, symbol))
    dc = np.zeros(antennas, np.complex64)
    for position in range(symbol):
        for antenna in range(antennas):
            index = position * antennas + antenna
            a, b = entry(early_sums, (), index), entry(late_sums, (), index)
            product = entry(products, (), index) - b * a.conjugate() * (1 / count)
            # Rounding leaves a little of pure DC, which must not pass for a signal.
            varying = max(energies[index] - (energy(a) + energy(b)) / count, 1e-4 * energies[index])
            for row in (antenna, antennas):
                sums[row, position] += product
                powers[row, position] += varying
            dc[antenna] += a * (1 / (count * symbol))
    return sums, powers, dc


@bare_kernel
def _correlate(
    samples: np.ndarray,
    count: int,
    size: int,
    symbol: int,
    totals: np.ndarray,
    energies: np.ndarray,
) -> None:
    """Add `count` symbols to the `totals` of the products, the early samples and the late ones."""
    for index in range(0, len(energies), WIDTH):
        products = early_sum = late_sum = splat(0), splat(0)
        total = load(energies, index)
        for s in range(count):
            early = load_complex(samples, (s * symbol,), index)
            late = load_complex(samples, (s * symbol + size,), index)
            products = plus(products, times_conjugate(late, early))
            early_sum, late_sum = plus(early_sum, early), plus(late_sum, late)
            total += power(early) + power(late)
        add_pair(totals, (0,), index, products)
        add_pair(totals, (1,), index, early_sum)
        add_pair(totals, (2,), index, late_sum)
        store(energies, index, total)
