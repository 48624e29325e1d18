"""Timing that the benchmarks share: CPU time on one core, with rivals taking turns.

Import it before NumPy, so that BLAS starts with one thread.
"""

import os
import platform
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"

_LEAST_TURN = 0.03  # seconds; far above the clock's step


def cpu_seconds(works: Mapping[str, Callable[[], object]], rounds: int = 9) -> dict[str, float]:
    """The median CPU seconds of one call of each work, after a call that warms it up.

    The works take turns, so that a change in the machine's load falls on all of them alike.
    """
    for work in works.values():
        work()
    times: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(rounds):
        for name, work in works.items():
            calls, start = 0, time.process_time()
            while (elapsed := time.process_time() - start) < _LEAST_TURN or not calls:
                work()
                calls += 1
            times[name].append(elapsed / calls)
    return {name: statistics.median(values) for name, values in times.items()}


def machine() -> str:
    """The processor, the number of cores and the Python version, in one line."""
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor() or platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a table in Markdown, ready for the manual."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for row in cells:
        print("|", " | ".join(map(str.ljust, row, widths)), "|", flush=True)
