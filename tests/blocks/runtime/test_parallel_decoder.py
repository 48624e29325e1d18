"""A long file on several cores, against one Decoder."""

import multiprocessing
import os
import signal
import sys
from contextlib import closing
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from dstbc import InputError, Link
from dstbc_blocks import Decoder, receive
from dstbc_blocks.runtime.parallel_decoder import ParallelDecoder
from support.transmission import gaussian, transmit

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks the workers")

LINK = Link(relays=2, group_size=1, antennas=2, power_db=40)
FRAME = LINK.layout.samples()


@cache
def recording():
    return transmit(LINK, 100)


def troubled():
    """With a pause, a stretch of noise, dropped samples, a tone, NaNs and a cut last frame."""
    heard = recording()[1][: int(59.7 * FRAME)].copy()
    heard[20 * FRAME : 22 * FRAME] += gaussian(0, 2 * FRAME, 2) * heard.std()
    heard[40 * FRAME : 43 * FRAME] += heard.std() * np.exp(0.5j * np.arange(3 * FRAME))[:, None]
    heard[::50_021, 1] = np.nan
    pause = np.zeros((9 * FRAME + 123, 2), np.complex64)
    dropped = int(30.7 * FRAME)
    parts = heard[: 11 * FRAME], pause, heard[11 * FRAME : dropped], heard[dropped + 999 :]
    return np.concatenate(parts)


def in_chunks(decoder, samples, size):
    chunks = (samples[start : start + size] for start in range(0, len(samples), size))
    return [frame for chunk in chunks for frame in decoder.process(chunk)] + decoder.finish()


@pytest.mark.parametrize(("skipped", "size"), [(0, 32768), (FRAME // 3, 10**7), (17_001, 4099)])
def test_the_frames_are_those_of_one_decoder(skipped, size):
    samples, alone = troubled()[skipped:], Decoder(LINK)
    expected = in_chunks(alone, samples, 32768)
    with closing(ParallelDecoder(LINK, False, 3)) as shared:
        assert in_chunks(shared, samples, size) == expected
        assert len(multiprocessing.active_children()) == 3
    assert not multiprocessing.active_children()
    assert shared.bad_samples == alone.bad_samples > 20
    assert vars(shared._repairs) == vars(alone._repairs)
    assert alone._repairs.counts["tones"]
    assert expected[-1].cut
    assert {frame.ok for frame in expected[:-1]} == {True, False}


@pytest.mark.parametrize("early", [-1, 0, 1, 79, 80, 81])
def test_a_burst_at_the_edge_of_a_stretch_comes_once(early):
    heard = recording()[1][: 2 * FRAME]
    first, _ = in_chunks(Decoder(LINK), heard, 32768)
    with closing(ParallelDecoder(LINK, False, 2)) as shared:
        pause = np.zeros((shared._stretch - early - first.position, 2), np.complex64)
        frames = in_chunks(shared, np.concatenate([pause, heard]), 32768)
    assert [frame.sequence for frame in frames] == [0, 1]


def test_a_killed_worker_costs_no_frame():
    payload, heard = recording()
    with closing(ParallelDecoder(LINK, False, 2)) as shared:
        frames = shared.process(heard[: 40 * FRAME])
        os.kill(shared._processes[0].pid, signal.SIGKILL)
        frames += shared.process(heard[40 * FRAME :]) + shared.finish()
    assert b"".join(frame.payload for frame in frames) == payload


def test_the_report_and_its_diagnosis_are_the_same(tmp_path):
    heard = recording()[1].copy()
    overloaded = heard[30 * FRAME : 32 * FRAME].view(np.float32)
    overloaded[:] = np.clip(overloaded * 300, -1, 1)
    heard.tofile(path := tmp_path / "long.cf32")
    children = []

    def report(workers):
        def on_frame(frame):
            children.append(len(multiprocessing.active_children()))

        found = receive(path, tmp_path / "copy", LINK, on_frame=on_frame, workers=workers)
        written = (tmp_path / "copy").read_bytes()
        (tmp_path / "copy").unlink()
        return vars(replace(found, seconds=0)), written

    (alone, expected), (shared, written) = report(1), report(2)
    assert shared == alone
    assert written == expected
    assert alone["diagnosis"].cause == "clipping"
    assert max(children) == 2


def test_no_workers_are_refused(tmp_path):
    with pytest.raises(InputError, match="workers"):
        receive(tmp_path / "long.cf32", None, LINK, workers=0)
