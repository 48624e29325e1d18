"""Timing, carrier and clock of one burst, from its samples alone.

Relays and the destination share this. The prefixes of the whole burst give the timing and a close
carrier offset; the tracking pilots then give the phase through the burst and the clock drift.
"""

from dataclasses import dataclass

import numpy as np

from dstbc._kernel import kernel
from dstbc._modem.layout import Burst
from dstbc._modem.ofdm import (
    CARRIERS,
    FFT_SIZE,
    PREFIX,
    SPACING,
    SUBCARRIERS,
    SYMBOL,
    demodulate,
    twist,
)
from dstbc._modem.preamble import PREAMBLE_SYMBOLS

MARGIN = SYMBOL // 2  # The burst may start this far to either side of where it was detected.

_NOISE_FLOOR = 1e-6  # Of the signal's power. It keeps noiseless input within float32's reach.
_LAGS = (np.arange(SYMBOL) - np.arange(SYMBOL)[:, None]) % SYMBOL
_PREFIX_FILTER = np.where(_LAGS < PREFIX, np.sin(np.pi * (_LAGS + 0.5) / PREFIX), 0)


@dataclass(frozen=True)
class Reception:
    """A burst on the sender's carrier and clock."""

    start: int  # Samples from where it was detected to where it starts.
    symbols: np.ndarray  # (length, CARRIERS, antennas)
    pilots: np.ndarray  # The tracking pilots, divided by what was sent.
    noise: np.ndarray  # (antennas,) variance on a subcarrier.
    frequency: float  # The sender's carrier less ours, in radians a sample.
    drift: float  # The sender's clock rate over ours, less 1.

    def pilot_coherence(self) -> float:
        """The mean share of a subcarrier's pilot energy that is steady, beyond chance."""
        steady = squared(self.pilots.mean(axis=0)).sum(axis=1)
        total = squared(self.pilots).mean(axis=0).sum(axis=1)
        return float(np.mean(steady / (total + 1e-37))) - 1 / len(self.pilots)


def squared(values: np.ndarray) -> np.ndarray:
    """|values|², without the square root."""
    return values.real**2 + values.imag**2


def clock_slope(drift: float, symbols: np.ndarray) -> np.ndarray:
    """The phase step between subcarriers that `drift` builds up over so many symbols."""
    return SPACING * drift * SYMBOL * symbols


def synchronise(samples: np.ndarray, burst: Burst, frequency: float) -> Reception:
    """Receive a burst that was detected MARGIN samples into (samples, antennas).

    `frequency` is its carrier offset in radians a sample, right to half a subcarrier. The samples
    run on for MARGIN after the burst.
    """
    correlation, mean = _prefix_correlation(samples[PREAMBLE_SYMBOLS * SYMBOL :])
    error = np.maximum(1 - squared(correlation), 1e-5)
    # The log favours positions that no sender's previous symbol reaches, however weak that sender.
    start = int(np.argmin(_PREFIX_FILTER @ np.log(error)))
    turn = correlation @ (np.abs(correlation) / error) * np.exp(-1j * frequency * FFT_SIZE)
    frequency += float(np.angle(turn)) / FFT_SIZE

    symbols = demodulate(samples[start + PREFIX // 2 :], burst.length, frequency, mean)
    times = np.arange(burst.length) - (burst.length - 1) / 2
    sent = burst.pilots[burst.tracking, :, None].conj()
    phases, step, slope = _track(symbols[burst.tracking] * sent, times[burst.tracking])
    drift = slope / (SPACING * SYMBOL)
    symbols = twist(
        symbols,
        -np.interp(times, times[burst.tracking], phases) - step * times,
        SPACING * PREFIX / 2 - clock_slope(drift, times),  # The windows start in mid-prefix.
    )
    pilots = symbols[burst.tracking] * sent
    return Reception(
        start - MARGIN, symbols, pilots, _noise(pilots), frequency + step / SYMBOL, drift
    )


@kernel
def _prefix_correlation(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Correlate each sample with the one FFT_SIZE later, by position in the symbol.

    Returns the correlation coefficients (SYMBOL,) with DC left out, and the DC (antennas,).
    """
    antennas = samples.shape[1]
    count, width = len(samples) // SYMBOL - 1, SYMBOL * antennas
    flat = samples.ravel()
    products, energies = np.zeros(width, np.complex64), np.zeros(width, np.float32)
    early_sums, late_sums = np.zeros(width, np.complex64), np.zeros(width, np.complex64)
    for s in range(count):
        early, late = flat[s * width :], flat[s * width + FFT_SIZE * antennas :]
        for index in range(width):
            a, b = early[index], late[index]
            early_sums[index] += a
            late_sums[index] += b
            products[index] += b * a.conjugate()
            energies[index] += a.real**2 + a.imag**2 + b.real**2 + b.imag**2
    correlation, mean = np.empty(SYMBOL, np.complex128), np.zeros(antennas, np.complex64)
    for position in range(SYMBOL):
        product, energy = 0j, 0.0
        for antenna in range(antennas):
            index = position * antennas + antenna
            a, b = early_sums[index], late_sums[index]
            product += products[index] - b * a.conjugate() * (1 / count)
            energy += energies[index] - (a.real**2 + a.imag**2 + b.real**2 + b.imag**2) / count
            mean[antenna] += a * (1 / (count * SYMBOL))
        correlation[position] = product * (2 / max(energy, 1e-37))
    return correlation, mean


@kernel
def _track(pilots: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Fit pilots[p, k, antenna] = h[k, antenna] · exp(i·(phases[p] + (step + slope·k)·times[p])).

    `times` are in symbols. Returns phases, which keep no linear trend, then step and slope.
    """
    count = len(times)
    # Neighbouring pilots give a first guess that cannot wrap.
    turns = np.zeros(CARRIERS, np.complex128)
    phases = np.zeros(count)
    for p in range(1, count):
        products = _products(pilots[p], pilots[p - 1])
        turns += products
        phases[p] = phases[p - 1] + np.angle(products.sum())
    slope = _tilt(turns)[0] * (count - 1) / (times[-1] - times[0])

    spread = times - times.sum() / count
    for _ in range(2):
        aligned = twist(pilots, -phases, -slope * times)
        channel = np.zeros_like(aligned[0])
        for p in range(count):
            channel += aligned[p]
        moment, norm = 0.0, 1e-300
        for p in range(count):
            products = _products(aligned[p], channel)
            tilt, weight = _tilt(products)
            phases[p] += np.angle(products.sum())
            moment += weight * spread[p] * tilt
            norm += weight * spread[p] ** 2
        slope += moment / norm
    # The slope has just moved, and with it the phase wherever the band's power is lopsided.
    aligned = twist(pilots, -phases, -slope * times)
    for p in range(count):
        phases[p] += np.angle(_products(aligned[p], channel).sum())
    step = (phases * spread).sum() / (spread * spread).sum()
    return phases - step * times, step, slope


@kernel
def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Σ over antennas of first · conj(second), (CARRIERS,)."""
    products = np.zeros(CARRIERS, np.complex128)
    for k in range(CARRIERS):
        for antenna in range(first.shape[1]):
            products[k] += first[k, antenna] * second[k, antenna].conjugate()
    return products


@kernel
def _tilt(products: np.ndarray) -> tuple[float, float]:
    """The small phase step between subcarriers in `products`, and the weight of that estimate."""
    total = products.sum()
    size = abs(total) + 1e-300
    first, second, moment = 0.0, 0.0, 0.0
    for k in range(CARRIERS):
        value = products[k] * (total.conjugate() / size)
        first += SUBCARRIERS[k] * value.real
        second += SUBCARRIERS[k] ** 2 * value.real
        moment += SUBCARRIERS[k] * value.imag
    weight = second - first**2 / size
    return (moment / weight, weight) if weight > 0 else (0.0, 0.0)


def _noise(pilots: np.ndarray) -> np.ndarray:
    """Each antenna's noise variance, from the differences between successive pilots.

    The median passes over the one large difference that a dying relay leaves.
    """
    differences = np.sort(squared(pilots[1:] - pilots[:-1]).sum(axis=1), axis=0)
    noise = differences[len(differences) // 2] / (2 * CARRIERS)
    return np.maximum(noise, _NOISE_FLOOR * np.vdot(pilots, pilots).real / pilots.size + 1e-37)
