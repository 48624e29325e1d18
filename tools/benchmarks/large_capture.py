"""Peak memory of the commands on 5 GB captures.

Each capture is a sparse file: silence, and then one transmission, which must come out whole.
"""

import json
import os
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import machine, print_table

SIZE = 5 * 10**9
LIMIT = 400  # MB


def run(folder: Path, *arguments: object) -> tuple[str, float, float]:
    """Return a command's output, its peak resident memory in MB, and its CPU seconds."""
    command = [sys.executable, "-m", "dstbc_tools", *map(str, arguments)]
    with (folder / "output").open("w+") as output, (folder / "messages").open("w+") as messages:
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=messages)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit((folder / "messages").read_text())
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return (folder / "output").read_text(), megabytes, usage.ru_utime + usage.ru_stime


def make_captures(folder: Path) -> None:
    (folder / "sent").write_bytes(bytes(range(256)) * 40)
    run(folder, "run", "--in", "sent", "--out", "copy", "--power-db", 45, "--record", "take")
    run(folder, "plot", "take/destination.sigmf-meta")  # So that no compiling is measured.
    samples = (folder / "take" / "destination.sigmf-data").read_bytes()
    wav = struct.pack("<4sI4s", b"RIFF", (SIZE + 36) % 2**32, b"WAVE")
    wav += struct.pack("<4sIHHIIHH", b"fmt ", 16, 3, 8, 10**6, 32 * 10**6, 32, 32)
    wav += struct.pack("<4sI", b"data", SIZE % 2**32)
    for name, header in (("large.sigmf-data", b""), ("large.wav", wav)):
        with (folder / name).open("wb") as file:
            file.write(header)
            file.seek(len(header) + SIZE - len(samples))
            file.write(samples)
    top = {"core:datatype": "cf32_le", "core:num_channels": 4, "core:version": "1.2.0"}
    (folder / "large.sigmf-meta").write_text(json.dumps({"global": top}))


def main() -> int:
    rows, wrong = [], False
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        make_captures(folder)
        for command in (
            "info large.sigmf-meta --json",
            "decode --in large.wav --out decoded",
            "plot large.sigmf-meta --out large.png",
        ):
            output, megabytes, seconds = run(folder, *command.split())
            rows.append([f"`dstbc {command}`", f"{megabytes:.0f}", f"{seconds:.0f}"])
            wrong |= megabytes >= LIMIT
            wrong |= bool(output) and json.loads(output)["samples"] != SIZE // 32
        wrong |= (folder / "decoded").read_bytes() != (folder / "sent").read_bytes()
    print_table(f"5 GB captures ({machine()})", ["command", "peak MB", "CPU seconds"], rows)
    return int(wrong)


if __name__ == "__main__":
    sys.exit(main())
