"""The examples in the pages on captures and on GNU Radio."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from dstbc import Link
from dstbc_blocks import Relay
from support.iq import read_all, write_all
from support.transmission import decode, delivered, encode, gaussian

DOCS = Path(__file__).parents[3] / "docs"


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def test_the_examples_on_captures(dstbc, start, stem, transmission):
    payload, samples = transmission
    Path("take").mkdir()
    for name, stream in (("source", encode(Link(), 2)[1]), ("destination", samples)):
        write_all(f"take/{name}.sigmf-meta", stream, sample_rate=1e6, link=Link().to_dict())
    for line in "".join(examples("captures.md", "sh")).splitlines():
        words = shlex.split(line.replace("tcp://127.0.0.1:", stem))[1:]
        if words[-1] == "&":
            start(*words[:-1])
            continue
        outcome = dstbc(*words)
        assert outcome.status == 0, (line, outcome.err)
        if words[0] == "decode":
            assert Path("copy").read_bytes() == payload
            Path("copy").unlink()
    assert len(read_all("heard.sigmf-meta")) == 200_000
    [script] = examples("captures.md", "python")
    exec(script, {})
    assert len(read_all("quieter.sigmf-meta")) == 2 * len(samples)


def test_the_example_of_a_tap(start, stem, tmp_path):
    (tmp_path / "photo.jpg").write_bytes(b"picture")
    [line] = examples("gnuradio.md", "sh")
    assert start(*shlex.split(line.replace("tcp://127.0.0.1:", stem))[1:]).wait(120) == 0
    assert (tmp_path / "copy.jpg").read_bytes() == b"picture"


@pytest.mark.parametrize(("turnaround", "arrives"), [(127, True), (2, False)])
def test_a_longer_turnaround_at_the_source_makes_room_for_slow_relays(turnaround, arrives):
    link, delay = Link(relays=2, group_size=1, layers=1, antennas=1), 10_000
    payload, sent = encode(link.replace(turnaround=turnaround), frames=3)
    sent = np.pad(sent, (0, delay))
    sent += 1e-3 * gaussian(0, len(sent))
    relayed = [np.roll(Relay(link, j, "agc").process(sent), delay) for j in range(2)]
    # The destination hears the source too, so bursts that overlap the next frame are spoilt.
    heard = relayed[0] + 1j * relayed[1] + 2 * sent
    assert (delivered(decode(link, heard)) == payload) == arrives
