"""Decoding a long recording on several cores, a stretch of frames at a time.

The samples go into a ring that forked workers share. A worker starts a whole burst before its
stretch, by when it has found what one Decoder would have, and keeps the bursts that start inside.
"""

import mmap
import multiprocessing
import signal
import sys
from collections import deque
from contextlib import suppress
from itertools import pairwise
from multiprocessing.connection import Connection
from typing import NamedTuple

import numpy as np

from dstbc import Link
from dstbc.modem import Frame
from dstbc.modem.front_end import RepairLog
from dstbc_blocks.block import Block
from dstbc_blocks.decoder import Decoder
from dstbc_blocks.io import Reader, is_live

USUAL_WORKERS = 4  # One process reads for them all, and can seldom keep more busy.

_STRETCH, _TAIL = 8, 2  # Pieces in a stretch, and after it for its last burst to end.
_SHORTEST = 10  # Stretches, below which starting the workers would take longer than they save.
_LARGEST_PIECE = 2**22  # Bytes.
_LEAD_SYMBOLS = 32  # More than the search looks at before a burst.


class _Stretch(NamedTuple):
    """The bursts that start from `first` up to `last`, in a stream that is known up to `end`."""

    first: int
    last: int
    end: int


class _Decoded(NamedTuple):
    frames: list[Frame]
    repairs: RepairLog
    bad_samples: int


def is_worth_sharing(reader: Reader, link: Link) -> bool:
    """Whether it is a long file of frames that are not huge, on a system that can fork safely."""
    piece = _piece(link)
    long = not is_live(reader) and (reader.info.samples or 0) >= _SHORTEST * _STRETCH * piece
    fits = reader.info.channels == link.antennas and 8 * link.antennas * piece <= _LARGEST_PIECE
    return long and fits and sys.platform == "linux"


def _piece(link: Link) -> int:
    """Samples enough for any frame and for what the search looks at before it."""
    longest = max(layout.samples(link.turnaround) for layout in link.heard_layouts)
    return longest + _LEAD_SYMBOLS * link.format.symbol


class ParallelDecoder(Block):
    """A Decoder whose frames come up to `lag` samples late. Close it, to end its `workers`."""

    def __init__(self, link: Link, keep_symbols: bool, workers: int) -> None:
        self._link, self._keep_symbols, self._workers = link, keep_symbols, workers
        self._piece = _piece(link)
        self._stretch = _STRETCH * self._piece
        self.lag = (workers + 1) * self._stretch + _TAIL * self._piece
        shared = mmap.mmap(-1, (self.lag + self._piece) * link.antennas * 8)
        self._ring = np.frombuffer(shared, np.complex64).reshape(-1, link.antennas)
        self._end = self._shared_out = 0
        self._pending: deque[tuple[_Stretch, Connection | None]] = deque()
        self._pipes: deque[Connection] = deque()
        self._processes: list[multiprocessing.process.BaseProcess] = []
        self._latest = -self._piece  # The position of the last frame.
        self._repairs, self.bad_samples = RepairLog(), 0

    def process(self, chunk: np.ndarray) -> list[Frame]:
        chunk, frames = chunk.reshape(len(chunk), self._link.antennas), []
        while len(chunk):
            while self._pending and self._end - self._pending[0][0].first >= self.lag:
                frames += self._collect()
            place = self._end % len(self._ring)
            part = chunk[: self._piece - place % self._piece]
            self._ring[place : place + len(part)] = part
            chunk, self._end = chunk[len(part) :], self._end + len(part)
            if self._end == self._shared_out + self._stretch + _TAIL * self._piece:
                frames += self._share_out()
        return frames

    def finish(self) -> list[Frame]:
        frames = []
        while self._shared_out < self._end:
            frames += self._share_out()
        while self._pending:
            frames += self._collect()
        return frames

    def close(self) -> None:
        for pipe in self._pipes:
            pipe.close()
        for process in self._processes:
            process.join()

    def _share_out(self) -> list[Frame]:
        stretch = _Stretch(self._shared_out, self._shared_out + self._stretch, self._end)
        self._shared_out = stretch.last
        if not self._repairs.bursts:  # Workers inherit the kernels that the first burst loads.
            self._pending.append((stretch, None))
            return self._collect()
        while len(self._pipes) < self._workers:
            self._start_worker()
        self._pipes.rotate()
        with suppress(OSError):  # `_collect` makes up for a worker that has died.
            self._pipes[0].send(stretch)
        self._pending.append((stretch, self._pipes[0]))
        return []

    def _collect(self) -> list[Frame]:
        (stretch, pipe), decoded = self._pending.popleft(), None
        if pipe:
            with suppress(EOFError, OSError):
                decoded = pipe.recv()
        frames, repairs, bad_samples = decoded or self._decode(stretch)
        self._repairs.merge(repairs)
        self.bad_samples += bad_samples
        # Stretches overlap by a symbol, in case two workers time one burst differently.
        frames = [
            each for each in frames if each.position > self._latest + self._link.format.symbol
        ]
        self._latest = frames[-1].position if frames else self._latest
        return frames

    def _start_worker(self) -> None:
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe()
        self._pipes.append(ours)
        self._processes.append(context.Process(target=self._serve, args=(theirs,), daemon=True))
        self._processes[-1].start()
        theirs.close()

    def _serve(self, pipe: Connection) -> None:
        """In a worker, until its pipe is closed or its parent dies."""
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        for each in self._pipes:
            each.close()
        with suppress(EOFError, OSError):
            while True:
                pipe.send(self._decode(pipe.recv()))

    def _decode(self, stretch: _Stretch) -> _Decoded:
        first, last, end = stretch
        link, piece = self._link, self._piece
        lead = _LEAD_SYMBOLS + max(layout.cooperation.length for layout in link.heard_layouts)
        origin = max(first - lead * link.format.symbol, 0)
        decoder = Decoder(link, self._keep_symbols)
        decoder._confine(origin, range(first - link.format.symbol if first else -piece, last))
        edges = [origin, *range(first, last, piece), *range(last, end, piece // 4)]
        frames, bad_samples = [], 0
        for start, stop in pairwise([*(edge for edge in edges if edge < end), end]):
            before, place = decoder.bad_samples, start % len(self._ring)
            frames += decoder.process(self._ring[place : place + stop - start])
            bad_samples += decoder.bad_samples - before if first <= start < last else 0
            if decoder._searched >= last:
                break
        else:
            frames += decoder.finish()
        return _Decoded(frames, decoder._repairs, bad_samples)
