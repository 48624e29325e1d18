"""Faults, with real processes. The time limits only tell a prompt end from a hang."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
import sigmf

import dstbc as maths
import dstbc_blocks
import dstbc_tools
from support.commands import Running, random_file, size_of, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds nodes by name")

PROMPTLY = 15  # Seconds
SMALL_LINK = ["--relays", 2, "--group-size", 1, "--antennas", 2, "--power-db", 45]
ENDLESS = ["run", "--in", "/dev/zero", *SMALL_LINK]


def assert_valid(folder, count):
    recordings = list(folder.glob("*.sigmf-meta"))
    assert len(recordings) == count
    for recording in recordings:
        sigmf.fromfile(str(recording)).validate()


def test_the_file_arrives_although_two_relays_are_killed(tmp_path):
    data = random_file(tmp_path / "in", 60_000).read_bytes()
    options = ["--in", "-", "--out", tmp_path / "out", "--power-db", 35, "--json"]
    with Running("run", *options, stdin=subprocess.PIPE) as network:
        for part, (victim, how) in enumerate([(1, signal.SIGKILL), (4, signal.SIGTERM)]):
            os.write(network.process.stdin.fileno(), data[20_000 * part :][:20_000])
            wait_until(lambda part=part: size_of(tmp_path / "out") > 20_000 * part)
            network.node(f"relay-{victim}").send_signal(how)
            wait_until(lambda victim=victim: f"relay-{victim} process" in network.err)
        os.write(network.process.stdin.fileno(), data[40_000:])
        result = network.finish()
        assert not network.leftovers()
    assert result.status == 0
    assert (tmp_path / "out").read_bytes() == data
    dead = {relay["index"]: relay for relay in result.json["relays"] if relay["died"]}
    assert dead.keys() == {1, 4}
    assert all(relay["absences"][-1][1] is None for relay in dead.values())
    assert "its process was killed by SIGKILL" in result.err


@pytest.mark.parametrize("victim", ["source", "first-hop", "second-hop", "destination"])
def test_killing_another_node_ends_everything_and_is_named(victim, tmp_path):
    with Running(*ENDLESS, "--out", tmp_path / "out") as network:
        wait_until(lambda: size_of(tmp_path / "out"))
        network.node(victim).kill()
        result = network.finish(PROMPTLY)
        assert not network.leftovers()
    assert result.status == 1
    assert f"The {victim} process was killed by SIGKILL" in result.err
    assert "relay-" not in result.err


def test_killing_the_supervisor_ends_the_nodes_and_frees_their_ports(tmp_path):
    options = ["--out", tmp_path / "out", "--record", tmp_path, "--tap", "source=tcp://127.0.0.1:*"]
    with Running(*ENDLESS, *options) as network:
        wait_until(lambda: size_of(tmp_path / "out") and "published" in network.err)
        network.process.kill()
        start = time.monotonic()
        wait_until(lambda: not network.members())
        assert time.monotonic() - start < PROMPTLY
        assert not network.leftovers()
        assert "supervisor died" in network.finish().err
        port = int(network.err.partition("127.0.0.1:")[2].partition(".")[0])
    socket.create_server(("127.0.0.1", port)).close()
    assert_valid(tmp_path, 6)


def test_ctrl_c_leaves_valid_recordings_that_are_not_taken_for_whole(dstbc, tmp_path):
    with Running(*ENDLESS, "--out", tmp_path / "out", "--record", tmp_path) as network:
        wait_until(lambda: size_of(tmp_path / "out"))
        network.press_ctrl_c()
        result = network.finish(PROMPTLY)
        assert not network.leftovers()
    assert result.status == 130
    assert "end of the transmission is missing" in result.err
    assert_valid(tmp_path, 6)
    replay = dstbc("decode", "--in", "destination.sigmf-meta", "--out", "again", "--json")
    assert (replay.status, replay.json["size"]) == (1, None)
    assert size_of(tmp_path / "again") >= size_of(tmp_path / "out")


def test_ctrl_c_ends_a_flowgraph_with_a_frozen_node(tmp_path):
    with Running(*ENDLESS, "--out", tmp_path / "out", "--record", tmp_path) as network:
        wait_until(lambda: size_of(tmp_path / "out"))
        network.node("relay-0").suspend()
        network.press_ctrl_c()
        assert network.finish(PROMPTLY).status == 130
        assert not network.leftovers()
    assert_valid(tmp_path, 6)


def settled(measure):
    """Wait for a growing number to stop growing, and return it."""
    values = [0]

    def unchanged():
        values.append(measure())
        time.sleep(0.1)
        return values[-1] and values[-15:] == values[-1:] * 15

    wait_until(unchanged)
    return values[-1]


def test_a_stalled_consumer_holds_the_source_back_and_loses_nothing(tmp_path):
    sent = random_file(tmp_path / "in", 300_000)
    with (
        sent.open("rb") as shared,
        Running("run", "--in", "-", "--out", "-", *SMALL_LINK, stdin=shared) as network,
    ):
        assert settled(lambda: os.lseek(shared.fileno(), 0, os.SEEK_CUR)) < 200_000
        result = network.finish()
    assert (result.status, result.out) == (0, sent.read_bytes())


def test_ctrl_c_ends_a_flowgraph_whose_consumer_has_stalled(tmp_path):
    with Running(*ENDLESS, "--out", "-", "--record", tmp_path) as network:
        settled(lambda: size_of(tmp_path / "source.sigmf-data"))
        network.press_ctrl_c()
        assert network.wait(PROMPTLY) == 130
        assert not network.leftovers()
    assert_valid(tmp_path, 6)


@pytest.mark.parametrize("peer", ["none", "stalled", "dead"])
def test_ctrl_c_ends_a_lone_sender(peer, tmp_path):
    with Running("encode", "--in", "/dev/zero", "--out", "ipc://iq", cwd=tmp_path) as node:
        wait_until((tmp_path / "iq").exists)
        with dstbc_blocks.open_reader(f"ipc://{tmp_path}/{'other' * (peer == 'none')}iq") as reader:
            if peer != "none":
                reader.read()
            if peer == "dead":
                reader.close()
            wait_until(lambda: "Waiting for a PULL socket" in node.err)
            node.press_ctrl_c()
            assert node.finish(PROMPTLY).status == 130
    assert not list(tmp_path.iterdir())


def test_ctrl_c_ends_a_lone_relay_whose_peer_died_and_keeps_its_recording(tmp_path):
    writer = dstbc_blocks.open_writer("tcp://127.0.0.1:*", dstbc_blocks.StreamInfo())
    options = ["--index", 0, "--in", writer.endpoint, "--out", tmp_path / "out.sigmf-meta"]
    with Running("relay", *options) as node:
        writer.write([1j] * 1000)
        wait_until(lambda: size_of(tmp_path / "out.sigmf-data"))
        writer.abort()
        node.press_ctrl_c()
        assert node.finish(PROMPTLY).status == 0
    assert_valid(tmp_path, 1)


@pytest.mark.parametrize(
    "command", [[*ENDLESS, "--out", "-"], ["encode", *ENDLESS[1:], "--out", "-"]]
)
def test_a_closed_pipe_is_named(command):
    with Running(*command) as network:
        network.process.stdout.read(1)
        network.process.stdout.close()
        result = network.finish(PROMPTLY)
        assert not network.leftovers()
    assert result.status == 1
    assert "pipe has closed it" in result.err


@pytest.mark.parametrize(
    "options",
    [
        ["--out", "/dev/full"],
        ["--out", "out", "--frames", "/dev/full"],
        ["--out", "out", "--record", "."],
    ],
)
def test_a_full_disk_is_named(dstbc, options):
    Path("relay-1-out.sigmf-data").symlink_to("/dev/full")
    result = dstbc(*ENDLESS, *options)
    assert result.status == 1
    assert "the disk is full" in result.err


@pytest.mark.parametrize(
    "command",
    [
        "run --in /dev/zero --out out --record . --tap destination={}",
        "run --in /dev/zero --record . --out {}",
        "encode --in /dev/zero --out {}",
    ],
)
def test_a_port_in_use_is_named_before_anything_is_written(dstbc, command):
    with socket.create_server(("127.0.0.1", 0)) as server:
        result = dstbc(*command.format(f"tcp://127.0.0.1:{server.getsockname()[1]}").split())
    assert result.status == 2
    assert "already in use" in result.err
    assert not list(Path().iterdir())


def test_two_runs_side_by_side_do_not_collide(tmp_path):
    files = [random_file(tmp_path / str(size), size) for size in (20_000, 21_000)]
    (deep := tmp_path / ("too-long-for-a-socket" * 5)).mkdir()
    options = {"stdin": subprocess.PIPE, "cwd": tmp_path, "env": {"TMPDIR": str(deep)}}
    with (
        Running("run", "--in", "-", "--out", "-", **options) as first,
        Running("run", "--in", "-", "--out", "-", **options) as second,
    ):
        wait_until(lambda: len(first.members()) == len(second.members()) == 11)
        for network, file in zip((first, second), files, strict=True):
            os.write(network.process.stdin.fileno(), file.read_bytes())
        assert [first.finish().out, second.finish().out] == [file.read_bytes() for file in files]


def test_a_read_only_install_compiles_once_into_the_users_cache(tmp_path):
    for package in (maths, dstbc_blocks, dstbc_tools):
        copy = tmp_path / "site" / package.__name__
        shutil.copytree(package.__path__[0], copy, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the cache folder's place stops even root, which permissions would not.
    for module in list((tmp_path / "site").rglob("__init__.py")):
        module.with_name("__pycache__").touch()

    (tmp_path / "in.cf32").write_bytes(bytes(800))

    def errors(cache):
        env = {"PYTHONPATH": str(tmp_path / "site"), "NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": cache}
        resampling = ["convert", "in.cf32", "-", "--sample-rate", "1M", "--resample", "2M"]
        with Running(*resampling, env=env, cwd=tmp_path) as node:
            result = node.finish()
        assert result.status == 0
        assert result.out
        return result.err

    assert errors(str(tmp_path / "cache")).count("This happens once") == 1
    assert "Compiling" not in errors(str(tmp_path / "cache"))
    assert "set NUMBA_CACHE_DIR" in errors("/dev/null/cache")
