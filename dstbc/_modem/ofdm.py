"""OFDM symbols to samples and back. Phases are in radians, and frequencies in radians a sample."""

import numpy as np
import scipy.fft

from dstbc._kernel import kernel

FFT_SIZE = 64
PREFIX = 16
SYMBOL = FFT_SIZE + PREFIX
CARRIERS = 48
SUBCARRIERS = np.r_[-CARRIERS // 2 : 0, 1 : CARRIERS // 2 + 1]
BINS = SUBCARRIERS % FFT_SIZE
SPACING = 2 * np.pi / FFT_SIZE

LEVEL = 0.125  # The source's RMS while it sends. Full scale is 1.
AMPLITUDE = LEVEL * (FFT_SIZE / CARRIERS) ** 0.5  # The same, on one subcarrier.
PEAK = 0.99


def modulate(symbols: np.ndarray, frequency: float = 0.0) -> np.ndarray:
    """Turn (symbols, CARRIERS) into samples, shifted up by `frequency`.

    A burst that would pass PEAK is scaled down as a whole, which a receiver sees as a weaker
    channel and not as distortion.
    """
    spectrum = np.zeros((len(symbols), FFT_SIZE), np.complex64)
    spectrum[:, -CARRIERS // 2 :] = symbols[:, : CARRIERS // 2]
    spectrum[:, 1 : CARRIERS // 2 + 1] = symbols[:, CARRIERS // 2 :]
    bodies = scipy.fft.ifft(spectrum, norm="ortho", overwrite_x=True)
    samples = np.concatenate([bodies[:, -PREFIX:], bodies], axis=1)
    if frequency:
        samples *= _phasors(frequency, SYMBOL)
        samples *= _phasors(frequency * SYMBOL, len(symbols))[:, None]
    parts = samples.view(np.float32)
    peak = max(parts.max(), -parts.min())
    if peak > PEAK:
        parts *= PEAK / peak
    return samples.ravel()


def demodulate(samples: np.ndarray, count: int, frequency: float, mean: np.ndarray) -> np.ndarray:
    """Transform `count` symbols, shifted down by `frequency` and freed of DC.

    `samples` (samples, antennas) starts at the first FFT window, and `mean` (antennas,) is its
    rough DC level. Returns (count, CARRIERS, antennas).
    """
    within, across = _phasors(-frequency, FFT_SIZE), _phasors(-frequency * SYMBOL, count)
    antennas = samples.shape[1]
    windows = _windows(
        samples.ravel(), np.tile(mean, FFT_SIZE), np.repeat(within, antennas), across
    ).reshape(count, FFT_SIZE, antennas)
    spectrum = scipy.fft.fft(windows, axis=1, norm="ortho", overwrite_x=True)
    return _carriers_without_dc(spectrum, scipy.fft.fft(within), across)


@kernel
def twist(symbols: np.ndarray, phase: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Return symbols[s, k, antenna] · exp(i·(phase[s] + slope[s]·SUBCARRIERS[k]))."""
    twisted = np.empty_like(symbols)
    for s in range(len(symbols)):
        step = np.exp(1j * slope[s])
        phasor = np.exp(1j * (phase[s] + slope[s] * SUBCARRIERS[0]))
        for k in range(CARRIERS):
            for antenna in range(symbols.shape[2]):
                twisted[s, k, antenna] = symbols[s, k, antenna] * np.complex64(phasor)
            phasor *= step * step if SUBCARRIERS[k] == -1 else step
    return twisted


@kernel
def _phasors(step: float, count: int) -> np.ndarray:
    phasors = np.empty(count, np.complex64)
    turn, phasor = np.exp(1j * step), 1 + 0j
    for index in range(count):
        phasors[index] = phasor
        phasor *= turn
    return phasors


@kernel
def _windows(
    samples: np.ndarray, mean: np.ndarray, within: np.ndarray, across: np.ndarray
) -> np.ndarray:
    """Cut out the FFT windows. Antennas stay interleaved, so that the inner loop is long."""
    width = len(within)
    windows = np.empty((len(across), width), np.complex64)
    for s in range(len(across)):
        window, phasor = samples[s * width // FFT_SIZE * SYMBOL :], across[s]
        for index in range(width):
            windows[s, index] = (window[index] - mean[index]) * within[index] * phasor
    return windows


@kernel
def _carriers_without_dc(spectrum: np.ndarray, shape: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Fit and remove what is left of DC, which appears as d · across[symbol] · shape[bin].

    A plain mean also holds a little signal, and removing that would put a floor under the nearest
    subcarriers. Weighting each bin by its inverse power lets the empty ones decide.
    """
    count, _, antennas = spectrum.shape
    rows = spectrum.reshape(count, FFT_SIZE * antennas)
    match, power = np.zeros(rows.shape[1], np.complex64), np.zeros(rows.shape[1], np.float32)
    for s in range(count):
        phasor = across[s].conjugate()
        for index in range(rows.shape[1]):
            value = rows[s, index]
            match[index] += value * phasor
            power[index] += value.real**2 + value.imag**2
    floor = 1e-7 * power.sum() / len(power) + 1e-37
    carriers = np.empty((count, CARRIERS, antennas), np.complex64)
    for antenna in range(antennas):
        fit, norm = 0j, 0.0
        for k in range(FFT_SIZE):
            weight = shape[k].conjugate() / (power[k * antennas + antenna] + floor)
            fit += weight * match[k * antennas + antenna]
            norm += (weight * shape[k]).real * count
        for k in range(CARRIERS):
            leak, column = np.complex64(fit / norm * shape[BINS[k]]), spectrum[:, BINS[k], antenna]
            for s in range(count):
                carriers[s, k, antenna] = column[s] - leak * across[s]
    return carriers
