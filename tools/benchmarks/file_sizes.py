"""Files of awkward sizes, and of 5 MB, through `dstbc run` at 45 dB; and whether memory grows."""

import sys

from timing import print_table
from watched_run import run

from dstbc import Link
from dstbc_blocks import Encoder

MEDIUM, LARGE = 1_000_000, 5_000_000
GROWTH = 1.05  # The most that memory may grow from the one to the other.


def main() -> int:
    rows, sound = [], True
    for preset in ("fig2", "fig3"):
        frame = Encoder(Link.preset(preset)).payload_size
        peaks = {}
        for size in (0, 1, frame - 1, frame, frame + 1, MEDIUM, LARGE):
            result = run(size, "--preset", preset, "--power-db", 45, interval=0.5)
            peaks[size] = max(result.memory, default=0)
            sound &= result.identical
            memory = f"{peaks[size]:.0f}" if size >= MEDIUM else ""
            same = "yes" if result.identical else "NO"
            rows.append((preset, f"{size:,}", result.report["frames_ok"], same, memory))
        sound &= peaks[LARGE] <= GROWTH * peaks[MEDIUM]
    print_table("File sizes", ("preset", "bytes", "frames", "identical", "memory, MB"), rows)
    return int(not sound)


if __name__ == "__main__":
    sys.exit(main())
