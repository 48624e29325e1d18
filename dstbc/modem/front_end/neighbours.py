"""Filters out what lies beside the link's band, if it is loud enough to leak in."""

import numpy as np

from dstbc.modem.front_end.spectrum import BINS, CENTRE, periodograms

# In cycles a sample from the carrier. The subcarriers end at 0.375, and the filter falls by 50 dB
# between _TRANSITION below its cutoff and _TRANSITION above.
EDGE, _TRANSITION = 0.392, 0.012
FILTER_REACH = 64  # Samples to each side that the filter uses.

_KAISER_BETA = 4.5
_LOUD = 3.0  # Times the link's own power in a bin.
_SEGMENTS = 64


def remove_neighbours(
    samples: np.ndarray, carrier: float | None
) -> tuple[np.ndarray, float | None]:
    """Return (samples, antennas) without neighbours, and the loudest one's frequency if any.

    Frequencies are in cycles a sample. While the link's `carrier` is unknown, the filter cuts only
    as far in as the neighbours reach.
    """
    spectrum = periodograms(samples, _SEGMENTS)[0].sum(axis=0)
    frequencies = np.fft.fftfreq(BINS)
    distances = (frequencies - (carrier or 0) + 0.5) % 1 - 0.5
    outside = abs(distances) > (CENTRE if carrier is None else EDGE)
    # The link's own edges may lie outside the centre, and echoes may favour them.
    own = spectrum[~outside].max() if carrier is None else np.median(spectrum[~outside])
    loud = outside & (spectrum > _LOUD * own)
    if not loud.any():
        return samples, None
    if carrier is None:
        low = distances[loud & (distances < 0)].max(initial=-0.5) + _TRANSITION
        high = distances[loud & (distances > 0)].min(initial=0.5) - _TRANSITION
    else:
        low, high = carrier - EDGE, carrier + EDGE
    centre = np.angle(spectrum[loud] @ np.exp(2j * np.pi * frequencies[loud])) / (2 * np.pi)
    return _band_pass(samples, low, high), float(centre)


def _band_pass(samples: np.ndarray, low: float, high: float) -> np.ndarray:
    """A Kaiser-windowed sinc, with no delay."""
    import scipy.fft  # Slow to import, and clean air does not need it.

    n = np.arange(-FILTER_REACH, FILTER_REACH + 1)
    taps = (high - low) * np.sinc((high - low) * n) * np.kaiser(len(n), _KAISER_BETA)
    taps = (taps * np.exp(1j * np.pi * (low + high) * n)).astype(np.complex64)
    size = scipy.fft.next_fast_len(len(samples) + 2 * FILTER_REACH)
    spectrum = scipy.fft.fft(samples, size, axis=0) * scipy.fft.fft(taps, size)[:, None]
    return scipy.fft.ifft(spectrum, axis=0, overwrite_x=True)[
        FILTER_REACH : FILTER_REACH + len(samples)
    ]
