"""A path's work on the samples, compiled: resampling, the carrier's offset, and the echoes.

Delay and gains are held for a segment of 64 samples at a time. That makes the interpolator a plain
filter, and at 40 ppm it errs by less than -55 dB.
"""

import numpy as np

from dstbc.air.profiles import REACH
from dstbc.common import (
    WIDTH,
    aligned_empty,
    bare_kernel,
    deinterleave,
    interleave,
    kernel,
    load,
    multiply_add,
    splat,
    store,
    whole_vectors,
)

SEGMENT = 64


@kernel
def propagate(
    output: np.ndarray,
    start: int,
    samples: np.ndarray,
    first: int,
    offsets: tuple[float, float, float],
    gains: np.ndarray,
    bank: np.ndarray,
    lags: np.ndarray,
    spread: np.ndarray,
) -> None:
    """Add what the sender's `samples` from `first` on give to the `output` from `start` on.

    Both hold I and Q in turn, and `output` has a row for each antenna. `offsets` is the ratio of
    the clocks, the delay in samples, and the carrier's offset in radians a sample. `gains` is
    (segments or 1, taps, antennas), and `lags` and `spread` are a DelayProfile's.
    """
    clock_ratio, delay, carrier_offset = offsets
    phases, length = len(bank) - 1, SEGMENT + lags[-1] - lags[0]
    planes = aligned_empty(3, 2, whole_vectors(length))
    carrier, shifted, weights = planes[0], planes[1], planes[2]
    for index in range(length):
        angle = carrier_offset * (index - lags[-1])
        carrier[0, index], carrier[1, index] = np.cos(angle), np.sin(angle)
    for segment in range(output.shape[1] // (2 * SEGMENT)):
        position = start + segment * SEGMENT
        time = (position + SEGMENT // 2) * clock_ratio - (SEGMENT // 2 + delay)
        whole, phase = divmod(int(np.rint(time * phases)), phases)
        earliest = whole - first - lags[-1] - (REACH - 1)
        window = samples[2 * earliest : 2 * (earliest + length + 2 * REACH - 1)]
        if not _has_signal(window):  # A node is silent half the time.
            continue
        _resample(window, bank[phase], carrier, length, shifted)
        turn = complex(np.cos(carrier_offset * position), np.sin(carrier_offset * position))
        for antenna in range(len(output)):
            _weigh_lags(gains[min(segment, len(gains) - 1), :, antenna], turn, spread, weights)
            _add_echoes(shifted, lags, weights, output[antenna, 2 * SEGMENT * segment :])


@bare_kernel
def _has_signal(values: np.ndarray) -> bool:
    if values[0]:
        return True
    found = False
    for index in range(len(values)):
        found |= values[index] != 0
    return found


@bare_kernel
def _resample(
    window: np.ndarray, taps: np.ndarray, carrier: np.ndarray, length: int, shifted: np.ndarray
) -> None:
    """Filter the window and multiply by the carrier. That and the result are (I and Q, samples)."""
    for step in range(0, length, WIDTH):
        at = min(step, length - WIDTH)  # The last vector overlaps, to stay inside the window.
        a = b = c = d = splat(0)  # Four sums, which need not wait for each other.
        for tap in range(0, 2 * REACH, 2):
            place = 2 * (at + tap)
            a = multiply_add(taps[tap], load(window, place), a)
            b = multiply_add(taps[tap], load(window, place + WIDTH), b)
            c = multiply_add(taps[tap + 1], load(window, place + 2), c)
            d = multiply_add(taps[tap + 1], load(window, place + 2 + WIDTH), d)
        real, imaginary = deinterleave(a + c, b + d)
        cosine, sine = load(carrier, (0, at)), load(carrier, (1, at))
        store(shifted, (0, at), real * cosine - imaginary * sine)
        store(shifted, (1, at), real * sine + imaginary * cosine)


@bare_kernel
def _weigh_lags(gains: np.ndarray, turn: complex, spread: np.ndarray, weights: np.ndarray) -> None:
    """weights = turn·gains @ spread, as (real and imaginary, lags)."""
    for at in range(0, spread.shape[1], WIDTH):
        real = imaginary = splat(0)
        for tap in range(len(gains)):
            real = multiply_add(gains[tap].real, load(spread, (tap, at)), real)
            imaginary = multiply_add(gains[tap].imag, load(spread, (tap, at)), imaginary)
        store(weights, (0, at), real * turn.real - imaginary * turn.imag)
        store(weights, (1, at), real * turn.imag + imaginary * turn.real)


@bare_kernel
def _add_echoes(
    shifted: np.ndarray, lags: np.ndarray, weights: np.ndarray, output: np.ndarray
) -> None:
    """output[n] += Σ weight·shifted[n + lags[-1] - lag], for one segment."""
    for at in range(0, SEGMENT, WIDTH):
        ac = ad = bc = bd = splat(0)  # Of (a + ib)·(c + id).
        for index in range(len(lags)):
            a, b, place = weights[0, index], weights[1, index], at + lags[-1] - lags[index]
            c, d = load(shifted, (0, place)), load(shifted, (1, place))
            ac, ad = multiply_add(a, c, ac), multiply_add(a, d, ad)
            bc, bd = multiply_add(b, c, bc), multiply_add(b, d, bd)
        early, late = interleave(ac - bd, ad + bc)
        store(output, 2 * at, load(output, 2 * at) + early)
        store(output, 2 * at + WIDTH, load(output, 2 * at + WIDTH) + late)
