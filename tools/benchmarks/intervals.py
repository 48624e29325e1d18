"""How often a sweep's 95% intervals hold the true error rate, over many seeds."""

import sys

import timing  # isort: skip

import numpy as np

import dstbc

SEEDS = 1000
CASES = {
    "fig2, 25 dB": dstbc.Link.preset("fig2", decoder="pic-sic", power_db=25),
    "fig3, 19 dB": dstbc.Link.preset("fig3", decoder="pic-sic", power_db=19),
    "overloaded, 30 dB": dstbc.Link(relays=4, layers=4, pam=2, antennas=1, decoder="pic-sic"),
}


def count(link: dstbc.Link, errors: int, seed: int) -> dstbc.ErrorCount:
    sweep = dstbc.Sweep(link, link.power_db, min_errors=errors, seed=seed)
    return sweep.run(workers=1).curves[0].counts[0]


def coverage(link: dstbc.Link, errors: int, truth: float) -> float:
    low, high = np.transpose([count(link, errors, seed).ber_interval for seed in range(SEEDS)])
    return float(np.mean((low <= truth) & (truth <= high)))


if __name__ == "__main__":
    found = {}
    for name, link in CASES.items():
        truth = count(link, 100_000, seed=SEEDS).ber
        found[name] = [coverage(link, errors, truth) for errors in (10, 50, 200)]
    timing.print_table(
        f"Intervals that hold the rate of a run to 100,000 errors, of {SEEDS} seeds",
        ["link", "--min-errors 10", "50", "200"],
        [[name, *(f"{share:.1%}" for share in shares)] for name, shares in found.items()],
    )
    sys.exit(not all(0.92 < share < 0.99 for shares in found.values() for share in shares))
