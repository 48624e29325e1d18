"""Decoding a long recording on several cores, a stretch of frames at a time.

Each forked worker reads its stretches from the file itself. It starts a whole burst early, by when
it has found what one Decoder would have, and keeps the bursts that start inside.
"""

import multiprocessing
import signal
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess

import numpy as np

from dstbc import Link
from dstbc.modem import Frame
from dstbc.modem.front_end import RepairLog
from dstbc_blocks.decoder import Decoder
from dstbc_blocks.io import Mark, Reader, is_live, log, silence

USUAL_WORKERS = 4  # One process keeps the account for them all.

_STRETCH, _FEWEST_FRAMES = 2**20, 8  # A stretch has so many samples, or so many frames if longer.
_FEWEST_STRETCHES = 3  # With fewer, starting the workers would take longer than they save.
_LEAD_SYMBOLS = 32  # More than the search looks at before a burst.
_EVIDENCE = 3  # Frames that a diagnosis may look at.


@dataclass(frozen=True)
class _Decoded:
    """What a stretch held. Its length is the samples that it adds to the stream."""

    frames: list[Frame]
    repairs: RepairLog
    bad_samples: int
    samples: int
    whole: bool  # The file did not end early.

    def __len__(self) -> int:
        return self.samples


def may_share(reader: Reader) -> bool:
    """Whether it is a file that nobody watches being read, on a system that can fork safely."""
    watched = reader.observers or reader.origin.observers
    return sys.platform == "linux" and not (is_live(reader) or watched)


class ParallelDecoder(Decoder):
    """A Decoder that takes its input from its own `read`. Close it, to end its `workers`.

    It reads and decodes as usual until a frame is good, which loads the kernels for all. From then
    on, if the rest of the file can be shared, `read` gives what the workers made of each stretch.
    """

    def __init__(self, link: Link, keep_symbols: bool, reader: Reader, workers: int) -> None:
        super().__init__(link, keep_symbols)
        self._link, self._keep_symbols = link, keep_symbols
        self._reader, self._workers = reader, workers
        self._frame_samples = max(each.samples(link.turnaround) for each in link.heard_layouts)
        longest = max(each.cooperation.length for each in link.heard_layouts)
        self._lead = (_LEAD_SYMBOLS + longest) * link.format.symbol
        self._working, self._latest = False, -sys.maxsize  # The last frame's position.
        self._shared: range | None = None  # The samples that `reader` is spared.
        self._stretches: Iterator[range] = iter(())
        self._pending: deque[tuple[range, Connection]] = deque()
        self._pipes: list[Connection] = []
        self._processes: list[BaseProcess] = []

    @property
    def marks(self) -> Sequence[Mark]:
        return () if self._shared else self._reader.marks

    def read(self, timeout: float | None = None) -> np.ndarray | _Decoded | None:
        if self._working and not self._shared:
            self._share()
        if not self._shared:
            return self._reader.read(timeout)
        if not self._pending:
            return None
        (stretch, pipe), decoded = self._pending[0], None
        if not pipe.poll(timeout):
            return silence(0, self._link.antennas)
        with suppress(EOFError, OSError):
            decoded = pipe.recv()
        self._pending.popleft()
        self._assign(pipe)
        # Whatever stopped a worker is either made up for here, or reported.
        decoded = decoded or self._decode_stretch(stretch)
        if not decoded.whole:
            self._pending.clear()
        return decoded

    def process(self, chunk: np.ndarray | _Decoded) -> list[Frame]:
        if isinstance(chunk, _Decoded):
            self._received += len(chunk)
            self._listener.backlog.bad_samples += chunk.bad_samples
            self._repairs.merge(chunk.repairs)
            # Stretches overlap by a symbol, in case two workers time one burst differently.
            earliest = self._latest + self._link.format.symbol
            frames = [frame for frame in chunk.frames if frame.position > earliest]
            if failed := next((frame for frame in frames if not frame.ok), None):
                self._show_evidence(failed.position + failed.samples)
        else:
            frames = super().process(chunk)
        self._working = self._working or any(frame.ok for frame in frames)
        self._latest = frames[-1].position if frames else self._latest
        return frames

    def finish(self) -> list[Frame]:
        if not self._shared:
            return super().finish()
        self._show_evidence(self._received)
        return []

    def close(self) -> None:
        for pipe, process in zip(self._pipes, self._processes, strict=False):
            pipe.close()
            process.kill()
            process.join()

    def _share(self) -> None:
        symbol, size = self._link.format.symbol, max(_STRETCH, _FEWEST_FRAMES * self._frame_samples)
        first = max(self._searched // symbol, self._latest // symbol + 3) * symbol
        self._earliest = max(first - self._lead, 0)
        rest = self._reader._copy(self._earliest - self._received, sys.maxsize)
        if rest is None or (rest.info.samples or 0) < _FEWEST_STRETCHES * size:
            return
        end, size = self._earliest + (rest.info.samples or 0), size // symbol * symbol
        self._shared = range(self._received, end)
        self._stretches = (range(at, min(at + size, end)) for at in range(first, end, size))
        context = multiprocessing.get_context("fork")
        for _ in range(self._workers):
            ours, theirs = context.Pipe()
            self._pipes.append(ours)
            (process := context.Process(target=self._serve, args=(theirs,), daemon=True)).start()
            self._processes.append(process)
            theirs.close()
        for pipe in 3 * self._pipes:  # So that none waits while a slower one's turn is awaited.
            self._assign(pipe)

    def _assign(self, pipe: Connection) -> None:
        for stretch in islice(self._stretches, 1):
            self._pending.append((stretch, pipe))
            with suppress(OSError):
                pipe.send(stretch)

    def _serve(self, pipe: Connection) -> None:
        """In a worker, until anything goes wrong or its parent dies."""
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        log.disabled = True
        for each in self._pipes:
            each.close()
        with suppress(Exception):
            while (decoded := self._decode_stretch(pipe.recv())).whole:
                pipe.send(decoded)

    def _samples(self, start: int, stop: int) -> Reader:
        assert self._shared
        part = self._reader._copy(start - self._shared.start, stop - start)
        assert part
        return part

    def _decode_stretch(self, stretch: range) -> _Decoded:
        assert self._shared
        origin, last = max(stretch.start - self._lead, 0), stretch.stop
        decoder, frames = Decoder(self._link, self._keep_symbols), []
        decoder._confine(origin, range(stretch.start - self._link.format.symbol, last))
        new = max(stretch.start, self._shared.start)
        for chunk in self._samples(origin, new):
            frames += decoder.process(chunk)
        before = decoder.bad_samples
        for chunk in self._samples(new, last):
            frames += decoder.process(chunk)
        bad_samples, end = decoder.bad_samples - before, decoder._received
        for chunk in self._samples(last, self._shared.stop) if end == last else ():
            frames += decoder.process(chunk)
            if decoder._searched >= last:
                break
        else:
            frames += decoder.finish()
        return _Decoded(frames, decoder._repairs, bad_samples, max(end - new, 0), end == last)

    def _show_evidence(self, end: int) -> None:
        """Give the examiner the samples before `end`, as if they had just been read."""
        for chunk in self._samples(max(end - _EVIDENCE * self._frame_samples, self._earliest), end):
            for observer in self._reader.origin.observers:
                observer(chunk)
