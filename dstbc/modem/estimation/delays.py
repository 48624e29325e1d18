"""Each relay's mean delay, from its scattered pilots.

One comb alone repeats in delay every FFT/N samples. Across the hopping combs those aliases turn
quickly while the channel turns slowly, so a low-pass filter in time leaves the true delay profile.
"""

from functools import lru_cache

import numpy as np

from dstbc.common import WIDTH, aligned_zeros, kernel, load, store
from dstbc.modem.fft import INVERSE, fft
from dstbc.modem.layout import FrameLayout
from dstbc.modem.planes import load_pair, power
from dstbc.modem.products import product
from dstbc.modem.synchronisation import ReceivedBurst, divided_pilots

_REACH = 4  # Bins on each side of a delay that count towards it.
_RIVAL = 0.35  # A second peak of this height may be the true one, where fading is fast.


def likely_delays(layout: FrameLayout, pilots: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Each relay's mean delay in samples, then a second if nearly as likely or else NaN: (N, 2).

    `pilots` is (P, antennas, 2, carriers), and `unit` scales each antenna's noise to 1.
    """
    return _two_peaks(_delay_profiles(pilots, unit, *_comb_filter(layout)), layout.format.fft_size)


def unwrapped_delays(heard: ReceivedBurst, delays: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Tell a relay that is far too late from one that is an FFT earlier than that.

    A late relay's pilots spill into the next symbol's window, and an early one's into the last.
    """
    layout, ofdm = heard.layout, heard.layout.format
    usual = 0.75 * ofdm.prefix
    if max(map(abs, delays.tolist())) <= usual:
        return delays
    burst, spilt = layout.cooperation, []
    for shift in (1, -1):
        moved = np.roll(heard.symbols, -shift, axis=0)
        pilots = divided_pilots(moved, burst.tracking, burst.pilots)
        profiles = _delay_profiles(pilots, unit, *_comb_filter(layout))
        bins = (delays - shift * ofdm.symbol) * profiles.shape[1] / ofdm.fft_size
        near = (np.rint(bins).astype(int)[:, None] + np.arange(-2, 3)) % profiles.shape[1]
        spilt.append(np.take_along_axis(profiles, near, axis=1).sum(axis=1))
    late, early = spilt[0] > 2 * spilt[1], spilt[1] > 2 * spilt[0]
    turns = (late & (delays < 0)).astype(int) - (early & (delays > 0))
    return delays + ofdm.fft_size * turns * (np.abs(delays) > usual)


@lru_cache(maxsize=32)
def _comb_filter(layout: FrameLayout) -> tuple[np.ndarray, np.ndarray, np.ndarray, int, int]:
    """The rest of `_delay_profiles`'s arguments.

    The modes, (modes, P), are the main ones of a channel that may be still, or last a few pilots.
    """
    at, bins = layout.cooperation.tracking, 4 * layout.band // 3
    lags = (at[:, None] - at) / (at[-1] - at[0]) * (len(at) - 1)
    values, vectors = np.linalg.eigh(0.1 + np.exp(-(lags**2) / 3))
    kept = values > 0.1 * values[-1]
    modes = np.ascontiguousarray((vectors[:, kept] * np.sqrt(values[kept])).T, np.float32)
    places = layout.format.subcarriers[: layout.band] % bins
    return modes, layout.combs[at], places, layout.relays, bins


@kernel
def _delay_profiles(
    pilots: np.ndarray,
    unit: np.ndarray,
    modes: np.ndarray,
    combs: np.ndarray,
    places: np.ndarray,
    relays: int,
    bins: int,
) -> np.ndarray:
    """Each relay's power by delay, (N, bins), with the bins spread over one FFT."""
    (count, antennas, _, carriers), band = pilots.shape, len(places)
    profiles = aligned_zeros(relays * bins).reshape(relays, bins)
    for relay in range(relays):
        own = aligned_zeros(pilots.size // band * bins).reshape(count, -1, antennas, 2, bins)
        for p in range(count):
            for index in range(carriers // band):
                for k in range((relay + combs[p]) % relays, band, relays):
                    place, carrier = np.uint64(places[k]), np.uint64(index * band + k)
                    for antenna in range(antennas):
                        for part in range(2):
                            value = pilots[p, antenna, part, carrier]
                            own[p, index, antenna, part, place] = value * unit[antenna]
        filtered = product(modes, own.reshape(count, -1)).reshape(-1, 2, bins)
        fft(filtered, INVERSE)
        for index in range(0, bins, WIDTH):
            total = load(profiles, (relay, index))
            for row in range(len(filtered)):
                total += power(load_pair(filtered, (row,), index))
            store(profiles, (relay, index), total)
    return profiles


@kernel
def _two_peaks(profiles: np.ndarray, size: int) -> np.ndarray:
    """`likely_delays`: the centroids of each profile's two strongest parts, from -size/2 up."""
    relays, bins = profiles.shape
    centres = np.full((relays, 2), np.nan)
    for j in range(relays):
        # The profile over its floor, from the most negative delay, and wrapped round at both ends.
        powers, floor = np.empty(bins + 2 * _REACH), profiles[j].min()
        for index in range(len(powers)):
            powers[index] = profiles[j, (index - _REACH - bins // 2) % bins] - floor
        scores = np.zeros(bins)
        for centre in range(bins):
            for step in range(-_REACH, _REACH + 1):
                scores[centre] += powers[centre + _REACH + step] * (_REACH + 1 - abs(step))
            # Of two aliases that are alike, the nearer is the likelier.
            scores[centre] *= 1 - abs(centre / bins - 0.5)
        highest = 0.0
        for rank in range(2):
            centre, total, moment = int(scores.argmax()), 1e-300, 0.0
            if rank and not scores[centre] > _RIVAL * highest:
                break
            for step in range(-_REACH, _REACH + 1):
                power = powers[centre + _REACH + step]
                total, moment = total + power, moment + power * step
            centres[j, rank] = (centre - bins // 2 + moment / total) * size / bins
            highest = scores[centre]
            scores[max(centre - _REACH - 2, 0) : centre + _REACH + 3] = 0
    return centres
