"""Running real GNU Radio, which lives in the system's Python and not in ours."""

import functools
import os
import subprocess
import textwrap
from contextlib import contextmanager

import pytest

PYTHON = os.environ.get("DSTBC_GNURADIO_PYTHON", "/usr/bin/python3")


@functools.cache
def _import_failure():
    try:
        result = subprocess.run(
            [PYTHON, "-c", "import gnuradio.gr"], capture_output=True, text=True
        )
    except OSError as error:
        return str(error)
    return result.stderr.strip().rpartition("\n")[2] if result.returncode else None


def require_gnuradio():
    """Skip the test without GNU Radio, or fail it if DSTBC_REQUIRE_GNURADIO=1."""
    if (failure := _import_failure()) is not None:
        reason = f"needs GNU Radio in {PYTHON} (apt-get install gnuradio): {failure}"
        if os.environ.get("DSTBC_REQUIRE_GNURADIO") == "1":
            pytest.fail(reason)
        pytest.skip(reason)


def run_gnuradio(script, *arguments, timeout=120):
    """Run Python source under GNU Radio's interpreter, and return what it printed."""
    require_gnuradio()
    command = [PYTHON, "-c", textwrap.dedent(script), *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=timeout)
    assert result.returncode == 0, result.stderr
    return result.stdout


@contextmanager
def gnuradio_process(script, *arguments):
    """Start Python source under GNU Radio's interpreter, with text pipes; kill it afterwards."""
    require_gnuradio()
    command = [PYTHON, "-u", "-c", textwrap.dedent(script), *map(str, arguments)]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def heard_from(process):
    """Return the next line that the script printed after a `>`, passing over GNU Radio's log."""
    return next(line[1:].strip() for line in process.stdout if line.startswith(">"))
