"""Putting the frames of one transmission back together into the bytes that were sent."""

import zlib
from collections import deque
from dataclasses import replace
from tempfile import SpooledTemporaryFile

from dstbc.modem import DIGEST_MODULUS, Frame, frame_digest
from dstbc_blocks.transfer.ledger import Ledger, Span
from dstbc_blocks.transfer.report import TransmissionReport
from dstbc_blocks.transfer.sinks import Sink

_CHECKSUMS_IN_MEMORY = 4096
MOST_HELD = 1024  # Frames of a replay that are kept, in case it proves to be another transmission.
_MOST_RUNS = 10_000  # For an endless stream, which no replay can fill.


def span_of(frame: Frame) -> Span:
    """Where a frame with a readable header lies in its transmission."""
    assert not (frame.sequence is None or frame.offset is None or frame.length is None)
    return Span(frame.sequence, frame.sequence + 1, frame.offset, frame.offset + frame.length)


class Reassembly:
    """Writes each good frame of one transmission once, at its own offset.

    When the sequence numbers go back, a new pass has begun. If it is a replay, it may fill the gaps
    of earlier passes. If any of its frames contradicts them it is another transmission, and what it
    filled is taken back.

    Attributes:
        first: the first frame that was heard.
        repeated: good frames that had arrived before.
        contradicted: it takes no more frames.
    """

    def __init__(self, sink: Sink, first: Frame, index: int = 0) -> None:
        self.sink, self.first, self.index = sink, first, index
        self.ledger = Ledger()
        self.repeated = 0
        self.unplaced = 0  # Bursts since the last readable header.
        self.contradicted = False
        self._checksums = _Checksums()
        self._previous = -1
        self._before_pass: Ledger | None = None
        self._pass: deque[Frame] = deque(maxlen=MOST_HELD)
        self._filled: list[Span] = []
        self._repeated_in_pass = 0

    @property
    def frames_lost(self) -> int:
        """Exact if the end was seen; otherwise the least that it can be."""
        unseen = 0 if self.ledger.ended else max(self.unplaced, 1)
        return self.ledger.furthest.last - self.ledger.frames + unseen

    @property
    def complete(self) -> bool:
        return self.ledger.complete and not self.sink.messages_lost

    @property
    def verified(self) -> bool:
        """The digest of the whole matched."""
        return self.ledger.complete and self.first.transmission is not None

    @property
    def settled(self) -> bool:
        """Whole, and not by frames that might yet prove to be another transmission's."""
        return self.ledger.complete and (self._repeated_in_pass > 0 or not self._filled)

    def goes_back(self, frame: Frame) -> bool:
        return span_of(frame).first <= self._previous

    def add(self, frame: Frame) -> list[Frame]:
        """Take a frame with a readable header.

        If it contradicts the others, returns the frames that prove to be another transmission's.
        """
        span = span_of(frame)
        if self.goes_back(frame):
            self._before_pass, self._filled, self._repeated_in_pass = self.ledger.copy(), [], 0
            self._pass.clear()
        self._previous, self.unplaced = span.first, 0
        if self._before_pass:
            lean = frame if frame.symbols is None else replace(frame, symbols=None, bits=None)
            self._pass.append(lean)
        if not (self.ledger.fits(span, frame.end) and self._same_bytes(span, frame)):
            self._take_back()
            return list(self._pass) or [frame]
        self.ledger.note_header(span, frame.end)
        if frame.payload is None:
            self.sink.note_damaged(frame)
        elif self.ledger.has(span):
            self.repeated += 1
            self._repeated_in_pass += 1
        elif self.sink.put(span.start, frame.payload, frame):
            self._record(_with_digests(span, frame))
        return []

    def finish(self) -> None:
        """Leave the output valid. More frames may still be added, and this be called again."""
        ledger = self.ledger
        last = ledger.furthest if ledger.ended or not ledger.runs else ledger.runs[-1]
        self.sink.finish(last.stop if ledger.runs else None)

    def set_aside(self) -> None:
        """Another transmission has taken over, so the frames held for a replay are not needed."""
        self._pass.clear()

    def close(self) -> None:
        self._checksums.close()
        self.sink.close()

    def report(self) -> TransmissionReport:
        return TransmissionReport(
            index=self.index,
            identifier=self.first.transmission,
            position=self.first.position,
            path=self.sink.path,
            complete=self.complete,
            verified=self.verified,
            frames_ok=self.ledger.frames,
            frames_lost=self.frames_lost,
            bytes=self.ledger.bytes,
            size=self.ledger.furthest.stop if self.ledger.ended else None,
            first_byte=self.sink.origin,
            lost_ranges=self.ledger.lost_ranges,
            messages_lost=self.sink.messages_lost,
        )

    def _same_bytes(self, span: Span, frame: Frame) -> bool:
        if frame.payload is None:
            return True
        if not self.ledger.digests_agree(_with_digests(span, frame)):
            return False
        # With a digest, a later difference still shows at the next gap or at the end.
        if frame.digest is not None and span.first >= _CHECKSUMS_IN_MEMORY:
            return True
        return self._checksums.agree(span.first, frame.payload)

    def _record(self, span: Span) -> None:
        self.ledger.add(span)
        if not self.sink.takes_late_frames:
            self.ledger.shorten(_MOST_RUNS)
        if self.verified:
            self._filled = []
            self._before_pass = self._before_pass and self.ledger.copy()
        elif self._filled and self._filled[-1].last == span.first:
            self._filled[-1] = self._filled[-1]._replace(last=span.last, stop=span.stop)
        elif self._before_pass:
            self._filled.append(span)

    def _take_back(self) -> None:
        self.contradicted = True
        self.repeated -= self._repeated_in_pass
        for span in self._filled:
            self.sink.erase(span.start, span.stop)
        self.ledger, self._filled = self._before_pass or self.ledger, []


def _with_digests(span: Span, frame: Frame) -> Span:
    if frame.digest is None or frame.payload is None:
        return span
    before = (frame.digest - frame_digest(span.start, frame.payload)) % DIGEST_MODULUS
    return span._replace(digests=(before, frame.digest))


class _Checksums:
    """Each payload's CRC by its frame's number. Many go to a temporary file, to spare memory."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile()  # noqa: SIM115 (it lives until `close`)

    def agree(self, sequence: int, payload: bytes) -> bool:
        """Whether the payload is that of any earlier frame of this number."""
        if sequence >= _CHECKSUMS_IN_MEMORY:
            self._file.rollover()
        checksum = (zlib.crc32(payload) or 1).to_bytes(4)  # Zeros are a place not yet written.
        self._file.seek(4 * sequence)
        if any(known := self._file.read(4)):
            return known == checksum
        self._file.seek(4 * sequence)
        self._file.write(checksum)
        return True

    def close(self) -> None:
        self._file.close()
