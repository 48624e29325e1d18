"""Power delay profiles: when a link's echoes arrive, and how strong they are on average."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dstbc.air.interpolation import windowed_sinc
from dstbc.common import WIDTH, InputError

REACH, KAISER_BETA = 12, 6.0  # The air's interpolator: within -55 dB over ±0.42 of the sample rate.

# Extended Pedestrian A, Vehicular A and Typical Urban of 3GPP TS 36.104, annex B.2: ns and dB.
PROFILES = {
    "EPA": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "EVA": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "ETU": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
}
_LONGEST = 4096  # Samples: four times the longest symbol.


class DelayProfile(NamedTuple):
    """A link's taps, and the filter on whole samples that delays by their fractions of one.

    Attributes:
        delays: in samples, (taps,).
        powers: the taps' mean powers, which add up to 1, (taps,).
        lags: the filter's delays in whole samples, ascending and perhaps negative, (lags,).
        spread: each tap's share of the filter's weight at each lag, (taps, lags), with zeros
            after the lags up to a whole vector.
    """

    delays: np.ndarray
    powers: np.ndarray
    lags: np.ndarray
    spread: np.ndarray


@lru_cache(maxsize=16)
def delay_profile(name: str | None, taps: int, sample_rate: float) -> DelayProfile:
    """One of the `PROFILES`, or else `taps` equal taps one sample apart."""
    if name is None:
        delays, powers = np.arange(float(taps)), np.ones(taps)
    else:
        nanoseconds, decibels = np.array(PROFILES[name])
        delays, powers = nanoseconds * sample_rate / 1e9, 10 ** (decibels / 10)
        if delays[-1] > _LONGEST:
            raise InputError(
                f"the echoes of {name} last {delays[-1]:.0f} samples at this `sample_rate`, and "
                f"the limit is {_LONGEST}; lower the rate, or choose a shorter `profile`"
            )
    lags = np.arange(1 - REACH, int(delays[-1]) + REACH + 1)
    spread = windowed_sinc(lags[:, None] - delays, REACH, KAISER_BETA)
    used = spread.any(axis=1)
    spread = np.pad(spread[used].T, [(0, 0), (0, -used.sum() % WIDTH)]).astype(np.float32, "C")
    return DelayProfile(delays, powers / powers.sum(), lags[used], spread)
