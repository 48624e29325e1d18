"""A relay's burst: amplify and forward on each subcarrier, with no decoding and no equalising."""

from functools import lru_cache

import numpy as np

from dstbc._link import Link
from dstbc._modem.layout import NOISE_PILOT_GAIN, Layout, frame_layout
from dstbc._modem.ofdm import AMPLITUDE, CARRIERS, codewords, modulate, twist
from dstbc._modem.preamble import PREAMBLE_SYMBOLS, preamble
from dstbc._modem.synchronisation import Reception
from dstbc._modem.tracking import DRIFT_SLOPE


def cooperate(link: Link, relay: int, heard: Reception, automatic_gain: bool) -> np.ndarray:
    """The samples that `relay` sends for a burst of the source, on the source's carrier and clock.

    Left on its own carrier, a conjugating relay would double its offset.
    """
    code, network = link.code, link.network
    layout = frame_layout(code)
    burst = layout.cooperation

    level = AMPLITUDE / code.relays**0.5
    scale = float(network.relay_scales[relay])
    if automatic_gain:
        slots = heard.symbols[layout.broadcast.slots]
        gain = level / float(np.vdot(slots, slots).real / slots.size + 1e-37) ** 0.5
    else:
        gain = float(network.relay_gains[relay]) / scale

    symbols = np.empty((burst.length, CARRIERS), np.complex64)
    symbols[:PREAMBLE_SYMBOLS] = level * preamble(burst.phase, relay)
    received = codewords(
        heard.symbols, layout.broadcast.slots, np.full(1, gain * scale, np.float32)
    )
    symbols[burst.slots] = code.forward(relay, received[..., 0]).swapaxes(1, 2)

    halves = heard.pilots.reshape(2, -1, CARRIERS).sum(axis=1) * (2 * gain / len(heard.pilots))
    early, late = halves.conj() if code.conjugates[relay] else halves
    own = NOISE_PILOT_GAIN * gain * float(heard.noise[0]) ** 0.5
    groups, tracking = _combs(layout, relay)
    for positions, comb, values in zip(burst.groups, groups, (early, own, late), strict=True):
        symbols[positions] = comb * values
    symbols[burst.tracking] = tracking * ((early + late) / 2)

    elapsed = np.arange(burst.length) + (link.turnaround + layout.broadcast.length / 2)
    symbols = twist(
        symbols[:, :, None], np.zeros(burst.length), DRIFT_SLOPE * heard.drift * elapsed
    )
    return modulate(symbols[:, :, 0], heard.frequency)


@lru_cache(maxsize=64)
def _combs(layout: Layout, relay: int) -> tuple[np.ndarray, np.ndarray]:
    """A relay's share of the groups and the tracking: one subcarrier in N, at N times the power."""
    burst, relays = layout.cooperation, len(layout.turns)
    combs = (layout.turns[relay] == np.arange(relays)[:, None]) * np.float32(relays**0.5)
    return burst.pilots[burst.groups] * combs, burst.pilots[burst.tracking] * combs[0]
