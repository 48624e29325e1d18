"""This release beside the first, which is taken from the git history.

Each side works on its own default link with `typical` impairments, in a process of its own on one
core. They take turns. Memory is measured as in `flowgraph.py`.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from timing import machine, print_table
from watched_run import run

ROOT = Path(__file__).parents[2]
RELEASE = "f07fdaa"
ROUNDS = 15
SECONDS = 15  # Short works take more turns: 15 of them can be 7% out on a shared machine.
# What to ask the workers for, and how many times as fast it must be.
WORKS = {
    "a waveform sweep in still air, ms a frame": ("sweep(0)", 1.5),
    "the same at 100 Hz": ("sweep(100)", 3),
    "PIC-SIC on fig2, µs a codeword": ("pic_sic('fig2')", 1),
    "PIC-SIC on fig3": ("pic_sic('fig3')", 1),
    "the Encoder, ns a sample": ("encoder()", 1),
    "the Relay": ("relay()", 1),
}
WORKER = """
import sys
from functools import cache
from time import process_time
import numpy as np
from dstbc import Impairments, Link, decode
from dstbc_blocks import Channel, Encoder, Relay, WaveformLevel

link, rng = Link(power_db=25), np.random.default_rng(0)
size, length = Encoder(link).payload_size, Encoder(link).frame_samples
payloads = [rng.bytes(size) for _ in range(100)]
sent = Encoder(link).process(b"".join(payloads) + b"+")
(heard,) = Channel(link, "first", Impairments.preset("typical"), [0]).process([sent])

def sweep(doppler_hz):
    curve = WaveformLevel(Link(), Impairments.preset("typical", doppler_hz=doppler_hz))
    start = process_time()
    count = curve.run(15, 12, np.random.default_rng(0))
    assert 0.002 < count.ideal.ber < 0.04
    return 1e3 * (process_time() - start) / count.trials

@cache
def codewords(preset):
    link = Link.preset(preset, power_db=40)
    f, g = (rng.normal(size=(16384, link.code.relays, n, 2)) @ [1, 1j] for n in (1, link.antennas))
    bits = rng.integers(2, size=(len(f), link.code.bits), dtype=np.uint8)
    y = link.network.transmit(link.code.encode(bits), f[..., 0], g, rng)
    return bits, (link.network, y, f[..., 0].copy(), g, "pic-sic")

def pic_sic(preset):
    bits, arguments = codewords(preset)
    start = process_time()
    decoded = [decode(*arguments) for _ in range(10)]
    seconds = process_time() - start
    assert np.mean(decoded != bits) < 1e-3
    return 1e6 * seconds / 10 / len(bits)

def nanoseconds(block, chunks):
    start = process_time()
    sending = sum(block.process(chunk)[::1000].any() for chunk in chunks)
    seconds = process_time() - start
    assert sending >= len(chunks) - 1
    return 1e9 * seconds / (sending * length)

def encoder():
    return nanoseconds(Encoder(link), 2 * payloads)

def relay():
    return nanoseconds(Relay(link, 0), heard[: 99 * length].reshape(99, length))

for line in sys.stdin:
    print(eval(line), flush=True)
"""


def environment(tree: Path) -> dict[str, str]:
    paths = os.pathsep.join(map(str, (tree, tree / "blocks", tree / "tools")))
    return os.environ | {"PYTHONPATH": paths, "PYTHONSAFEPATH": "1"}


def worker(tree: Path) -> subprocess.Popen[str]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    return subprocess.Popen([sys.executable, "-c", WORKER], env=environment(tree), **pipes)


def measure(process: subprocess.Popen[str], work: str) -> float:
    print(work, file=process.stdin)
    return float(process.stdout.readline())


def take_turns(sides: Sequence[subprocess.Popen[str]], work: str) -> list[list[float]]:
    turns = [[measure(side, work) for side in sides]]
    end = time.monotonic() + SECONDS
    while len(turns) <= ROUNDS or time.monotonic() < end:
        turns.append([measure(side, work) for side in sides])
    return turns


def megabytes(tree: Path) -> float:
    outcome = run(2_000_000, environment=environment(tree), interval=0.5)
    if not outcome.identical:
        sys.exit(f"A file did not arrive whole in {tree}.")
    return max(outcome.memory)


def row(name: str, turns: list[list[float]], target: float) -> list[object]:
    """The first turn only warms up. The ratio is the median of the other turns' own."""
    before, now = map(statistics.median, zip(*turns[1:], strict=True))
    ratio = statistics.median(first / second for first, second in turns[1:])
    return [name, f"{before:.3g}", f"{now:.3g}", f"{ratio:.2f}", target]


def main() -> None:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"This needs a git clone whose history has {RELEASE}.")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        trees = Path(folder), ROOT
        with worker(trees[0]) as released, worker(trees[1]) as present:
            for name, (work, target) in WORKS.items():
                rows.append(row(name, take_turns((released, present), work), target))
        turns = [list(map(megabytes, trees)) for _ in range(2)]
        rows.append(row("the whole flowgraph, MB", turns, 1))
    header = ["work", RELEASE, "now", "ratio", "target"]
    print_table(f"Beside the first release; {machine()}", header, rows)


if __name__ == "__main__":
    main()
