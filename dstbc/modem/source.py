"""The source's burst."""

from typing import TYPE_CHECKING

import numpy as np

from dstbc.modem.cooperation import column_symbols
from dstbc.modem.ofdm import AMPLITUDE
from dstbc.modem.planes import as_planes
from dstbc.modem.preamble import PREAMBLE_SYMBOLS, preamble

if TYPE_CHECKING:
    from dstbc.link import Link


def source_burst(link: "Link", bits: np.ndarray) -> np.ndarray:
    """The samples for a frame's bits, (rounds, carriers, code.bits).

    They are the broadcast phase, (samples,), or on a point-to-point link the code itself,
    (samples, N).
    """
    z = link.code.encode(bits, np.complex64)
    return _from_antennas(link, z) if link.point_to_point else _broadcast(link, z)


def _broadcast(link: "Link", z: np.ndarray) -> np.ndarray:
    burst = link.layout.broadcast
    symbols = burst.pilots.copy()
    symbols[:PREAMBLE_SYMBOLS] = preamble(burst.label, link.format.carriers)
    symbols[burst.slots] = z.swapaxes(1, 2)
    symbols *= AMPLITUDE
    return link.format.modulate(as_planes(symbols))


def _from_antennas(link: "Link", z: np.ndarray) -> np.ndarray:
    """Antenna j sends column j, as a relay would that heard z with no fading and no noise."""
    layout, antennas = link.layout, link.code.relays
    gain = AMPLITUDE / antennas**0.5
    pilots = np.full((len(layout.averaging), 1), gain)
    samples = np.zeros((layout.cooperation.samples, antennas), np.complex64)
    z = as_planes(np.ascontiguousarray(z.swapaxes(1, 2)))
    for j in set(range(antennas)) - set(link.failed):
        scaled = z * np.float32(gain * link.network.relay_scales[j])
        symbols = column_symbols(link.code, layout, j, scaled, pilots, 0.0)
        samples[:, j] = link.format.modulate(symbols)
    return samples
