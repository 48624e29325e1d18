"""The destination's knowledge of the network, from the pilots of one burst."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.special

from dstbc._modem.layout import NOISE_PILOT_GAIN, Layout, frame_layout
from dstbc._modem.ofdm import CARRIERS
from dstbc._modem.smoothing import smooth
from dstbc._modem.synchronisation import Reception, squared
from dstbc._network import Network

_FALSE_RELAY = 1e-10  # The chance that noise passes for a relay in one frame.
_SIGNIFICANT = 2.5  # A change in time is believed when it has this many times the noise's energy,
_STEADY = 1e-4  # and this share of the signal's.


@dataclass(frozen=True)
class Estimate:
    """What a detector needs, in units of each antenna's own noise."""

    slots: np.ndarray  # (rounds, CARRIERS, T2, antennas), as received.
    channel: np.ndarray  # (CARRIERS, N, antennas), or (rounds, CARRIERS, ...) if it changes.
    forwarded: np.ndarray  # The same shape: how each relay's own noise arrives.
    heard: np.ndarray  # (N,) bool
    strengths: np.ndarray  # (N,) each relay's signal power at an antenna.
    snr: float  # The signal over all noise, the forwarded part included.


def estimate(network: Network, reception: Reception) -> Estimate:
    """Estimate f_j·g_j from the forwarded pilots, and the forwarded noise from the relays' own.

    Relay j's channel at time t is modelled as gain_j(t) · (mean + t · trend). The gain follows its
    oscillator, or its death; the trend follows Doppler.
    """
    layout = frame_layout(network.code)
    burst, relays = layout.cooperation, network.code.relays
    unit = reception.noise**-0.5
    heard, gains = _follow_relays(layout, reception.pilots * unit)

    where = burst.groups[:, layout.turns], np.arange(CARRIERS)
    early, own, late = reception.symbols[where] * (burst.pilots[where].conj()[..., None] * unit)
    share = (
        1.0 if gains is None else gains[burst.groups[:, layout.turns], np.arange(relays)[:, None]]
    )
    c1, c0, c2 = np.broadcast_to(share, (3, relays, CARRIERS)).astype(np.complex64)[..., None]
    weight = np.maximum(squared(c1) + squared(c2), 0.1)
    mean = (c1.conj() * early + c2.conj() * late) / weight
    trend = (c1 * late - c2 * early) / weight
    own *= c0.conj() / np.maximum(squared(c0), 0.5)

    # A forwarded pilot is the mean of half the source's, so it brings some of the relay's noise.
    relayed = np.maximum(squared(own).mean(axis=(1, 2)) - 1, 0) / NOISE_PILOT_GAIN**2
    noise = (1 + 2 * relayed / len(layout.broadcast.tracking)) / weight.mean(axis=(1, 2))
    deviation = noise[:, None, None] ** 0.5
    mean, others, passed = smooth(mean / deviation, np.concatenate([trend, own], axis=2))
    mean, (trend, own) = mean * deviation, np.split(others, 2, axis=2)

    strengths = squared(mean).mean(axis=(1, 2)) / relays
    snr = strengths.sum() / (1 + squared(own).mean() / NOISE_PILOT_GAIN**2)
    # A silent relay must leave exact zeros: PIC on an overloaded code depends on the rank.
    present = heard | (strengths > 0.01 * strengths.sum())
    scales = (network.relay_scales * present / relays**0.5).astype(np.float32)[:, None]
    channel, trend, forwarded = (
        values.swapaxes(0, 1) * scales for values in (mean, trend, own / NOISE_PILOT_GAIN)
    )

    positions = burst.slots.reshape(layout.rounds, -1)
    change, chance = squared(others[:, :, : len(unit)]).mean(), (noise * passed).mean()
    moving = change > max(_SIGNIFICANT * chance, _STEADY * strengths.sum())
    if moving or gains is not None:
        # The source's early and late pilots lie a quarter and three quarters through its codewords.
        times = (4 * (np.arange(layout.rounds, dtype=np.float32) + 0.5) / layout.rounds - 2)[
            :, None, None, None
        ]
        channel = channel + trend * times * np.float32(1 - chance / change if moving else 0)
        forwarded = np.broadcast_to(forwarded, channel.shape)
    if gains is not None:
        each_round = gains[positions].mean(axis=1)[:, None, :, None]
        channel, forwarded = channel * each_round, forwarded * each_round
    slots = (reception.symbols[positions] * unit).swapaxes(1, 2)
    return Estimate(slots, channel, forwarded, heard, strengths, float(snr))


def _follow_relays(layout: Layout, pilots: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Find which relays took part, from tracking pilots (P, CARRIERS, antennas) in unit noise.

    Also returns each relay's gain at each symbol, (length, N), or None if all were steady.
    """
    count, burst = len(pilots), layout.cooperation
    combs = (layout.turns == 0).T.astype(np.float32)
    mean = pilots.mean(axis=0)
    steady = squared(mean).sum(axis=1) @ combs + 1e-30
    total = squared(pilots).sum(axis=0).sum(axis=1) @ combs / count
    heard = (total > 0) & (steady > total * _chance_coherence(count, CARRIERS // len(steady)))

    changes = ((pilots * mean.conj()).sum(axis=2) @ combs) / steady - 1
    energy = squared(changes).sum(axis=0) * steady / (count - 1)  # 1 for noise alone.
    changing = energy > max(_SIGNIFICANT, _STEADY * steady.sum())
    changing &= steady * count > 10 * mean.size / len(steady)
    if not changing.any():
        return heard, None
    gains = 1 + changes * np.where(changing, 1 - 1 / np.maximum(energy, 1), 0)
    symbols = np.arange(burst.length)
    each_symbol = [np.interp(symbols, burst.tracking, gain) for gain in gains.T]
    return heard, np.array(each_symbol, np.complex64).T


@cache
def _chance_coherence(pilots: int, carriers: int) -> float:
    """The share of steady energy that noise hardly ever reaches. That share is Beta distributed."""
    return float(scipy.special.betaincinv(carriers, carriers * (pilots - 1), 1 - _FALSE_RELAY))
