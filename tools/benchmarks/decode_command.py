"""`dstbc decode` from start to exit, in wall time: a long cs16 file, and a single frame."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import machine, print_table

# isort: split
import numpy as np
from peers import liquid_receiver

from dstbc import Impairments, Link
from dstbc_blocks import Encoder
from dstbc_blocks.runtime.in_process import propagate

FRAMES, REPEATS, ROUNDS = 200, 25, 7  # The long file is 130 s of air, in 2 GB.
LINK = Link(power_db=25)


def record(path: Path, payload: bytes, repeats: int) -> int:
    """Write what the destination hears, and return its samples for each antenna."""
    encoder = Encoder(LINK)
    sent = np.concatenate([encoder.process(payload), encoder.finish()])
    heard = propagate(LINK, sent, Impairments.preset("typical"))
    parts = np.rint(heard.view(np.float32) * 32767).clip(-32768, 32767).astype("<i2")
    with path.open("wb") as file:
        for _ in range(repeats):
            parts.tofile(file)
    return repeats * len(heard)


def wall_seconds(*arguments: str | Path) -> float:
    # An installed package has its bytecode.
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=env, capture_output=True, check=True)
    return time.perf_counter() - start


def decode_seconds(capture: Path, payload: bytes) -> float:
    copy = capture.with_suffix(".out")
    seconds = wall_seconds("-m", "dstbc_tools", "decode", "--in", capture, "--out", copy)
    if copy.read_bytes() != payload:
        sys.exit(f"{capture.name} decoded wrongly")
    copy.unlink()
    return seconds


def main() -> None:
    payload = np.random.default_rng(0).bytes(FRAMES * Encoder(LINK).payload_size)
    with tempfile.TemporaryDirectory() as name:
        short, long, liquid = (
            Path(name, "1.cs16"),
            Path(name, "2.cs16"),
            liquid_receiver(Path(name)),
        )
        record(short, payload[:100], 1)
        samples = record(long, payload, REPEATS)
        decode_seconds(short, payload[:100])
        starts = [
            (decode_seconds(short, payload[:100]), wall_seconds("-c", "import numba"))
            for _ in range(2 * ROUNDS)
        ]
        rates = [
            (samples / decode_seconds(long, payload) / 1e6, liquid() / 1e6 if liquid else np.nan)
            for _ in range(ROUNDS)
        ]
    rows = []
    for work, peer, pairs, target in (
        ("a long file, MS/s", "liquid-dsp", rates, "2 or more"),
        ("one frame, s", "import numba", starts, "2.5 or less"),
    ):
        ours, theirs = map(statistics.median, zip(*pairs, strict=True))
        rows.append([work, f"{ours:.2f}", peer, f"{theirs:.2f}", f"{ours / theirs:.2f}", target])
    print_table(
        f"dstbc decode; {machine()}", ["work", "ours", "peer", "its", "ratio", "target"], rows
    )


if __name__ == "__main__":
    main()
