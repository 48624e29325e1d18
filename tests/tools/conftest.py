import functools
import subprocess
import sys

import pytest

from support.commands import call
from support.iq import ipc_stem


@pytest.fixture(autouse=True)
def private_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def dstbc(capfdbinary):
    """Runs a command in this process."""
    return functools.partial(call, capfdbinary)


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
