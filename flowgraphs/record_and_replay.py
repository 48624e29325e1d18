"""Record one transmission, then try each of several decoders on the very same samples."""

import numpy as np

from dstbc import Link
from dstbc_blocks import Flowgraph, receive


def main() -> None:
    link = Link(antennas=1, power_db=19)
    graph = Flowgraph(link)
    graph.record("replay-example")
    graph.run(np.random.default_rng(0).bytes(15_000))

    for decoder in ("zf", "pic", "pic-sic", "mmse-pic", "mmse-pic-sic"):
        report = receive(
            "replay-example/destination.sigmf-meta", link=link.replace(decoder=decoder)
        )
        print(f"{decoder:>12}: {report.frames_ok} frames good, {report.frames_lost} lost")


if __name__ == "__main__":
    main()
