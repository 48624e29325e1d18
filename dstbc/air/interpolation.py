"""Band-limited interpolation, for the simulated air's delays and clocks and for the resampler.

    x(t) = Σ x[n]·h(t - n),    h(t) = sinc(bandwidth·t)·kaiser(t / reach)

h is tabulated at evenly spaced fractions of a sample: a polyphase filter bank.
"""

import numpy as np

from dstbc.common import kernel


def windowed_sinc(t: np.ndarray, reach: int, beta: float, bandwidth: float = 1.0) -> np.ndarray:
    """h at the times t, in samples. `bandwidth` is the passband's share of the sample rate."""
    inside = np.abs(t) <= reach
    window = np.i0(beta * np.sqrt(1 - (inside * t / reach) ** 2)) / np.i0(beta)
    # Rounding makes the sinc's zeros exact, so that a whole delay changes no sample.
    return (inside * np.sinc(bandwidth * t) * window).round(9)


def filter_bank(reach: int, phases: int, beta: float, bandwidth: float = 1.0) -> np.ndarray:
    """Row p weighs x[1 - reach], ..., x[reach] to give x(p / phases); (phases + 1, 2·reach)."""
    t = np.arange(1 - reach, reach + 1) - np.linspace(0, 1, phases + 1)[:, None]
    return windowed_sinc(t, reach, beta, bandwidth).astype(np.float32)


def interpolate(bank: np.ndarray, samples: np.ndarray, times: np.ndarray, first: int) -> np.ndarray:
    """x(times), from x[first], x[first + 1], ...: complex64 (samples,) or (samples, channels)."""
    # One row for each I and each Q, so that the sums run over contiguous memory.
    rows = np.ascontiguousarray(samples.reshape(len(samples), -1).view(np.float32).T)
    values = np.empty((len(times), len(rows)), np.float32)
    _interpolate_rows(bank, rows, times, first + bank.shape[1] // 2 - 1, values)
    return values.view(np.complex64).reshape(len(times), *samples.shape[1:])


@kernel
def _interpolate_rows(
    bank: np.ndarray, rows: np.ndarray, times: np.ndarray, origin: int, output: np.ndarray
) -> None:
    """Fill `output`, (times, rows), blending the two nearest phases of the bank for each time."""
    phases, length = bank.shape[0] - 1, bank.shape[1]
    taps = np.empty(length, np.float32)
    for k in range(len(times)):
        whole = int(times[k])
        fraction = (times[k] - whole) * phases
        phase = min(int(fraction), phases - 1)
        blend = np.float32(fraction - phase)
        before, after = bank[phase], bank[phase + 1]
        for i in range(length):
            taps[i] = before[i] + blend * (after[i] - before[i])
        for row in range(len(rows)):
            window = rows[row, whole - origin :]
            total = np.float32(0)
            for i in range(length):
                total += taps[i] * window[i]
            output[k, row] = total
