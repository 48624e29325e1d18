"""One relay."""

import numpy as np

from dstbc import InputError, Link
from dstbc.common import choice, whole_number
from dstbc.modem import cooperate
from dstbc.modem.front_end import RepairLog
from dstbc.modem.synchronisation import Listener
from dstbc_blocks.block import Block

RELAY_GAINS = ("fixed", "agc")


class Relay(Block):
    """IQ in, IQ out. Output sample k is on the air when input sample k arrives.

    Args:
        link: the settings. A relay that it lists as failed stays silent.
        index: which relay this is, from 0.
        gain: "fixed" is the paper's gain, which assumes the levels of the Channel block. "agc"
            sends each burst at the nominal power, whatever the input's level.
        frames_later: answer in the relays' turn this many frames on, which gives a radio's host
            that long and costs no air time. Every relay must be given the same.
        trim: answer this many samples early, to cancel a radio's own delay. It may be negative.

    Attributes:
        bursts: how many bursts it has heard.
        answers: the bursts that the last chunk gave rise to, each with the index of its first
            sample in the output. They are known before they are due, as a timed transmitter needs.

    >>> from dstbc_blocks import Encoder
    >>> link = Link(relays=2, group_size=1)
    >>> relay = Relay(link, 0, "agc", trim=5)
    >>> forwarded = relay.process(Encoder(link).finish())
    >>> [(start, burst)] = relay.answers
    >>> relay.bursts, bool((forwarded[start:][: len(burst)] == burst).all())
    (1, True)
    """

    def __init__(
        self, link: Link, index: int, gain: str = "fixed", *, frames_later: int = 0, trim: int = 0
    ) -> None:
        self._index = whole_number("the relay's index", index, 0, link.code.relays - 1)
        self._automatic = choice("the relay's gain", gain, RELAY_GAINS) == "agc"
        if link.point_to_point:
            raise InputError("a link with `point_to_point` has no relays; leave that out")
        self._link = link
        self._frames_later = whole_number("frames_later", frames_later, 0, 100)
        # A burst is known one symbol after its end at the latest, and no answer can precede that.
        period = min(layout.samples(link.turnaround) for layout in link.heard_layouts)
        slack = (link.turnaround - 1) * link.format.symbol + self._frames_later * period
        self._trim = whole_number("trim", trim, -slack, slack)
        self._listener = Listener(link.heard_layouts, "broadcast", antennas=1)
        self._scheduled: list[tuple[int, np.ndarray]] = []
        self.answers: list[tuple[int, np.ndarray]] = []
        self._repairs = RepairLog()
        self.bursts = 0

    @property
    def bad_samples(self) -> int:
        """How many input samples were NaN, infinite or beyond 1e12, and were taken as zeros."""
        return self._listener.backlog.bad_samples

    def process(self, chunk: np.ndarray) -> np.ndarray:
        first = self._listener.backlog.end
        self.answers = []
        for start, heard in self._listener.bursts(chunk):
            self.bursts += 1
            self._repairs.add(heard.repairs)
            if self._index not in self._link.failed:
                burst = cooperate(self._link, self._index, heard, self._automatic)
                delay = heard.layout.relay_delay(self._link.turnaround)
                delay += self._frames_later * heard.layout.samples(self._link.turnaround)
                self.answers.append((start + delay - self._trim, burst))
        self._scheduled += self.answers

        output = np.zeros(self._listener.backlog.end - first, np.complex64)
        for start, burst in self._scheduled:
            due = burst[max(first - start, 0) :]
            room = output[max(start - first, 0) :]
            room[: len(due)] = due[: len(room)]
        now = first + len(output)
        self._scheduled = [each for each in self._scheduled if each[0] + len(each[1]) > now]
        return output

    def finish(self) -> np.ndarray:
        self.answers = []
        return super().finish()
