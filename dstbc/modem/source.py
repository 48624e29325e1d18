"""The source's burst."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from dstbc.common import kernel
from dstbc.modem.cooperation import column_symbols
from dstbc.modem.layout import Burst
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
    return link.format.modulate(_with_codewords(_known_symbols(burst), burst.slots, z))


@lru_cache(maxsize=32)
def _known_symbols(burst: Burst) -> np.ndarray:
    """Planes of the preamble, and of pilots everywhere else."""
    symbols = burst.pilots.copy()
    symbols[:PREAMBLE_SYMBOLS] = preamble(burst.label, burst.format.carriers)
    return as_planes(symbols * np.float32(AMPLITUDE))


@kernel
def _with_codewords(known: np.ndarray, slots: np.ndarray, z: np.ndarray) -> np.ndarray:
    symbols, scale = known.copy(), np.float32(AMPLITUDE)
    for r in range(len(slots)):
        for t, s in enumerate(slots[r]):
            symbol = symbols[s]
            for k in range(z.shape[1]):
                symbol[0, k], symbol[1, k] = z[r, k, t].real * scale, z[r, k, t].imag * scale
    return symbols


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
