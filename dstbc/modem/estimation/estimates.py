"""What the estimators give."""

from typing import NamedTuple

import numpy as np


class Estimate(NamedTuple):
    """What a detector needs, in units of each antenna's own noise, and what was measured."""

    slots: np.ndarray  # Planes (rounds, T2, antennas, 2, carriers), as received.
    # Planes (rounds, kinds, N, antennas, 2, carriers), with one round if they hold still. The kinds
    # are the channel and, if there are relays, how each one's own noise arrives.
    gains: np.ndarray
    heard: np.ndarray  # (N,) bool
    strengths: np.ndarray  # (N,) each relay's signal power at an antenna.
    delays: np.ndarray  # (N,) each relay's mean delay after the burst's start, in samples.
    snr: float  # The signal over all noise, the forwarded part included.
    doppler: float | None = None  # The largest Doppler shift of a hop, in cycles a sample.
