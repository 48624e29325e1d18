"""A relay's burst: amplify and forward on each subcarrier, with no decoding and no equalising."""

import numpy as np

from dstbc._link import Link
from dstbc._modem.layout import NOISE_PILOT_GAIN, frame_layout
from dstbc._modem.ofdm import AMPLITUDE, CARRIERS, modulate, twist
from dstbc._modem.preamble import PREAMBLE_SYMBOLS, preamble
from dstbc._modem.synchronisation import Reception, clock_slope


def cooperate(link: Link, relay: int, heard: Reception, automatic_gain: bool) -> np.ndarray:
    """The samples that `relay` sends for a burst of the source, on the source's carrier and clock.

    Left on its own carrier, a conjugating relay would double its offset.
    """
    code, network = link.code, link.network
    layout = frame_layout(code)
    burst = layout.cooperation
    slots = heard.symbols[layout.broadcast.slots, :, 0]

    level = AMPLITUDE / code.relays**0.5
    scale = float(network.relay_scales[relay])
    if automatic_gain:
        gain = level / float(np.vdot(slots, slots).real / slots.size + 1e-37) ** 0.5
    else:
        gain = float(network.relay_gains[relay]) / scale

    symbols = np.empty((burst.length, CARRIERS), np.complex64)
    symbols[:PREAMBLE_SYMBOLS] = level * preamble(burst.phase, relay)
    received = slots.reshape(layout.rounds, -1, CARRIERS).swapaxes(1, 2)
    forwarded = code.forward(relay, received).swapaxes(1, 2).reshape(-1, CARRIERS)
    symbols[burst.slots] = gain * scale * forwarded

    # A pilot symbol gives each relay one subcarrier in N, at N times the power.
    combs = (layout.turns[relay] == np.arange(code.relays)[:, None]) * (gain * code.relays**0.5)
    pilots = heard.pilots.conj() if code.conjugates[relay] else heard.pilots
    early, late = pilots.reshape(2, -1, CARRIERS).sum(axis=1) * (2 / len(pilots))
    own = np.full(CARRIERS, NOISE_PILOT_GAIN * heard.noise[0] ** 0.5)
    symbols[burst.groups] = (
        burst.pilots[burst.groups] * combs * np.stack([early, own, late])[:, None]
    )
    symbols[burst.tracking] = burst.pilots[burst.tracking] * (combs[0] * (early + late) / 2)

    elapsed = np.arange(burst.length) + link.turnaround + layout.broadcast.length / 2
    symbols = twist(symbols[:, :, None], np.zeros(burst.length), clock_slope(heard.drift, elapsed))
    return modulate(symbols[:, :, 0], heard.frequency)
