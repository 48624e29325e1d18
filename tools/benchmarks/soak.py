"""A long run of the default flowgraph: `soak.py [SAMPLES]`, a billion by default."""

import statistics
import sys

from timing import print_table
from watched_run import run

from dstbc import Link
from dstbc_blocks import Encoder

PARTS = 5
GROWTH = 1.03  # The most that memory may grow from the run's second part to its last.


def main(samples: float = 1e9) -> int:
    encoder = Encoder(Link())
    result = run(-int(-samples // encoder.frame_samples) * encoder.payload_size)
    step = len(result.memory) // PARTS
    if not step:
        sys.exit("The run was too short to follow its memory. Ask for more samples.")
    memory = [statistics.median(result.memory[step * part :][:step]) for part in range(PARTS)]
    row = (
        f"{result.report['samples']:,}",
        f"{result.report['frames_ok']:,}",
        result.report["frames_lost"],
        "yes" if result.identical else "NO",
        f"{result.rate:.2f}",
        ", ".join(f"{each:.0f}" for each in memory),
    )
    header = ("samples", "frames", "lost", "identical", "MS/s", "memory in each fifth, MB")
    print_table("Soak", header, [row])
    return int(not result.identical or memory[-1] > GROWTH * memory[1])


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:2])))
