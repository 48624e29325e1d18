"""Clears a stretch of samples, (samples, antennas), of other signals."""

import math

import numpy as np

from dstbc.common import kernel
from dstbc.modem.front_end.neighbours import EDGE, remove_neighbours
from dstbc.modem.front_end.repairs import Interferer, Repairs
from dstbc.modem.front_end.spectrum import BINS, looks_disturbed, periodograms
from dstbc.modem.front_end.tones import remove_tones
from dstbc.modem.ofdm import squared

_PROBES = 8  # Segments in the cheap test.
_UNEQUAL = 10.0  # The ratio of two antennas' noise powers at which the search evens them out.


def clean_for_search(samples: np.ndarray) -> tuple[np.ndarray, bool]:
    """The samples in which to look for a preamble, and whether they may have interference.

    On clean air this costs one short FFT in every few thousand samples.
    """
    if len(samples) < BINS:
        return samples, False
    disturbed, uneven = _probe(samples)
    if uneven:
        floors = periodograms(samples, _PROBES)[1].min(axis=0)
        quietest = floors[floors > 0].min(initial=floors.max())
        samples = samples * np.sqrt(quietest / np.maximum(floors, quietest))
        disturbed, _ = _probe(samples)
    if not disturbed:
        return samples, False
    return remove_neighbours(remove_tones(samples)[0], None)[0], True


@kernel
def _probe(samples: np.ndarray) -> tuple[bool, bool]:
    """Whether they look disturbed, and whether the live antennas' noise floors are far apart."""
    powers, by_antenna = periodograms(samples, _PROBES)
    quietest, loudest = np.inf, 0.0
    for antenna in range(samples.shape[1]):
        floor = np.inf
        for level in by_antenna[:, antenna]:
            floor = min(floor, level)
        quietest, loudest = min(quietest, floor if floor else np.inf), max(loudest, floor)
    return looks_disturbed(powers), loudest > _UNEQUAL * quietest


def remove_interference(
    samples: np.ndarray, carrier: float, ripple: float = 1
) -> tuple[np.ndarray, Repairs]:
    """Clean a burst whose carrier is at so many cycles a sample. `remove_tones` has `ripple`."""
    if len(samples) < BINS:
        return samples, Repairs()
    unfiltered, tones = remove_tones(samples, ripple)
    clean, frequency = remove_neighbours(unfiltered, carrier)
    if clean is samples:
        return samples, Repairs()
    inside = [tone for tone in tones if abs((tone[0] - carrier + 0.5) % 1 - 0.5) < EDGE]
    outside = [tone for tone in tones if tone not in inside]
    if frequency is not None:
        outside.append((frequency, float(squared(unfiltered - clean).mean())))
    wanted = float(clean.var(axis=0).mean()) + 1e-37

    def interferer(frequency: float, power: float) -> Interferer:
        return Interferer(frequency, 10 * math.log10(power / wanted + 1e-37))

    neighbour = None
    if outside:
        loudest = max(outside, key=lambda each: each[1])[0]
        neighbour = interferer(loudest, sum(power for _, power in outside))
    return clean, Repairs(tones=tuple(interferer(*tone) for tone in inside), neighbour=neighbour)
