"""Which OFDM symbol of a frame carries what. `pilot_plans` fills these tables in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dstbc.modem.formats import FrameFormat
from dstbc.modem.preamble import signs
from dstbc.modem.sequences import random_phasors

TURNAROUND = 2  # The fewest silent symbols after the broadcast phase.
GUARD = 3  # Silent symbols after the cooperation phase.
NOISE_PILOT_GAIN = 2.0  # A relay's own pilots are this much stronger than the noise it forwards.
OWN, NO_PILOT = -1, -2  # In `FrameLayout.forwards`.


@dataclass(frozen=True, eq=False)
class Burst:
    """One phase of a frame. Positions count OFDM symbols from the start of its preamble.

    Attributes:
        label: the name of its pseudo-random sequences.
        length: its symbols, the preamble included.
        slots: (rounds, T), the positions of the codewords' slots.
        tracking: the positions of the pilots that follow phase and clock.
        period: after so many of those pilots, each subcarrier has the same sender again.
    """

    format: FrameFormat
    label: str
    length: int
    slots: np.ndarray
    tracking: np.ndarray
    period: int = 1

    @cached_property
    def samples(self) -> int:
        return self.length * self.format.symbol

    @cached_property
    def pilots(self) -> np.ndarray:
        """(length, carriers): what multiplies a pilot at each position."""
        return random_phasors(f"{self.label} pilots", self.length, self.format.carriers)

    @cached_property
    def signs(self) -> np.ndarray:
        """(carriers,): the last symbol of its preamble over the first."""
        return signs(self.label, self.format.carriers)


@dataclass(frozen=True, eq=False)
class FrameLayout:
    """A frame of `rounds` codewords on each subcarrier.

    The relays share each pilot symbol: every one has a comb of one subcarrier in N.

    Attributes:
        relays: N.
        broadcast: the source's burst. A point-to-point link has one of no symbols.
        cooperation: the relays' burst, or on a point-to-point link the source's only one.
        band: the combs start again after so many subcarriers.
        combs: (cooperation.length,): relay j has subcarrier k where `turns[j, k]` equals this.
        averaging: (estimates, source's pilots): a relay's estimates of its first hop.
        forwards: (cooperation.length,): which estimate each symbol carries, or OWN for the level
            of the relay's own noise, or NO_PILOT.
    """

    relays: int
    broadcast: Burst
    cooperation: Burst
    band: int
    combs: np.ndarray
    averaging: np.ndarray
    forwards: np.ndarray

    @cached_property
    def format(self) -> FrameFormat:
        return self.cooperation.format

    @cached_property
    def rounds(self) -> int:
        return len(self.cooperation.slots)

    @cached_property
    def turns(self) -> np.ndarray:
        """(N, carriers): (k - j) mod N, with k counted within its band."""
        within = np.arange(self.format.carriers) % self.band
        return (within - np.arange(self.relays)[:, None]) % self.relays

    @cached_property
    def own_pilots(self) -> np.ndarray:
        """The positions at which the relays send the level of their own noise."""
        return np.flatnonzero(self.forwards == OWN)

    @cached_property
    def first_hop_pace(self) -> float:
        """The time between codewords on the first hop, over that on the second."""
        return self.broadcast.length / self.cooperation.length

    def relay_delay(self, turnaround: int = TURNAROUND) -> int:
        """Samples from the start of a frame to that of the burst which the destination hears."""
        if self.format.point_to_point:
            return 0
        return (self.broadcast.length + turnaround) * self.format.symbol

    def samples(self, turnaround: int = TURNAROUND) -> int:
        """Samples from one frame to the next."""
        return self.relay_delay(turnaround) + self.cooperation.samples + GUARD * self.format.symbol

    @property
    def overhead(self) -> float:
        """The share of air time that carries no codeword, at the shortest turnaround."""
        slots = self.broadcast.slots.size + self.cooperation.slots.size
        return 1 - slots * self.format.symbol / self.samples()
