"""Running real GNU Radio, which lives in the system's Python and not in ours."""

import functools
import os
import subprocess
import textwrap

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
