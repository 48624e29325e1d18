"""Put a block of your own into the network: here, a relay's amplifier that saturates."""

import numpy as np

from dstbc_blocks import Block, Flowgraph


class Limiter(Block):
    """Keeps each sample's phase, and holds its magnitude to `limit`."""

    def __init__(self, limit: float) -> None:
        self.limit = limit

    def process(self, chunk: np.ndarray) -> np.ndarray:
        return chunk * (self.limit / np.maximum(np.abs(chunk), self.limit))


def main() -> None:
    for limit in (1.0, 0.05):
        graph = Flowgraph()
        graph.insert("relay-1-out", Limiter(limit))
        report = graph.run(bytes(10_000))
        print(f"limit {limit}: EVM {report.evm:.1%}, complete: {report.complete}")


if __name__ == "__main__":
    main()
