import functools
import subprocess
import sys

import pytest

from dstbc import Link
from support.iq import ipc_stem
from support.lab import call
from support.transmission import transmit


@pytest.fixture
def dstbc(capsys, monkeypatch, tmp_path):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return functools.partial(call, capsys)


@pytest.fixture
def start(tmp_path):
    """Starts a command as a process of its own, which does not outlive the test."""
    processes = []

    def started(*arguments):
        command = [sys.executable, "-m", "dstbc_tools", *map(str, arguments)]
        pipe = subprocess.PIPE
        processes.append(subprocess.Popen(command, cwd=tmp_path, stdout=pipe, stderr=pipe))
        return processes[-1]

    yield started
    for process in processes:
        with process:
            process.kill()


@pytest.fixture
def stem():
    with ipc_stem() as start_of_address:
        yield start_of_address


@pytest.fixture(scope="session")
def transmission():
    """Two frames of the default link: the payload, and the destination's four antennas."""
    return transmit(Link(), frames=2)
