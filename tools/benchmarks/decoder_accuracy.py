"""The decoders beside the paper's literal equations, and what MMSE gains on an overloaded code."""

import sys
from pathlib import Path

from timing import print_table  # isort: skip

import numpy as np

import dstbc

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from support.trials import CASES, trial

POWERS_DB = (0, 15, 30, 45, 60)
CODEWORDS = 60


def agreement() -> bool:
    decoders = [name for name in dstbc.DECODERS if name != "ml"]
    rows, least = [], 1.0
    for case, (code, antennas, failed) in CASES.items():
        trials = [trial(code, antennas, power, CODEWORDS, failed, power) for power in POWERS_DB]
        rows.append([case])
        for decoder in decoders:
            if not trials[0].is_defined(decoder):
                rows[-1].append("undefined")
                continue
            same = np.array(
                [sent.detect(decoder).bits == sent.literal(decoder)[0] for sent in trials]
            )
            symbols = same.reshape(len(trials) * CODEWORDS, code.real_symbols, -1).all(axis=2)
            share = np.mean([symbols[:, group].all(axis=1) for group in code.groups])
            least = min(least, share)
            rows[-1].append(f"{share:.2%}")
    title = "Groups decided as the literal equations decide them, 0 to 60 dB (target 99.9%)"
    print_table(title, ["code", *decoders], rows)
    return least >= 0.999


def power_needed(code: dstbc.Code, decoder: str, powers_db: tuple[int, int]) -> float:
    """The power in dB at which the BER is 1e-3, from a million codewords at two powers."""
    rates = [
        np.mean([trial(code, 1, power, 20_000, seed=s).error_rate(decoder) for s in range(50)])
        for power in powers_db
    ]
    return float(np.interp(3, -np.log10(rates), powers_db, left=np.nan, right=np.nan))


def mmse_gain() -> bool:
    code = dstbc.layered_code("alamouti", relays=4, group_size=2, layers=4, pam=2)
    paper, mmse = (
        power_needed(code, "pic-sic", (36, 39)),
        power_needed(code, "mmse-pic-sic", (27, 30)),
    )
    print_table(
        "Power for a BER of 1e-3: Alamouti, N = 4, λ = 2, n = 4, 2-PAM, one antenna",
        ["pic-sic", "mmse-pic-sic", "gain", "target"],
        [[f"{value:.1f} dB" for value in (paper, mmse, paper - mmse, 8)]],
    )
    return paper - mmse >= 8


if __name__ == "__main__":
    sys.exit(0 if all([agreement(), mmse_gain()]) else 1)
