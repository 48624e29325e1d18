"""The decoders beside the paper's literal equations."""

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


if __name__ == "__main__":
    sys.exit(0 if agreement() else 1)
