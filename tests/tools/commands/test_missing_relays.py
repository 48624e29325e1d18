"""Relays that are killed, restarted or frozen, with a real process for every node."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest

from support.commands import Running, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds nodes by name")

LINK = "--relays 2 --group-size 1 --antennas 2 --power-db 50"
DECODED = "--out out --frames frames --json"


class Traffic:
    """Feeds a source's standard input, and follows the frames that the destination decodes."""

    def __init__(self, source, folder):
        self.source, self.folder, self.sent = source, folder, b""
        self._random = np.random.default_rng(0)
        os.set_blocking(source.process.stdin.fileno(), False)

    def frames(self):
        path = self.folder / "frames"
        return list(map(json.loads, path.read_text().split("\n")[:-1])) if path.exists() else []

    def until_heard(self, *relays):
        """Send until three new frames in a row have been good, from just these relays."""
        earlier = len(self.frames())

        def heard():
            frames = self.frames()
            time.sleep(0.1)  # A trickle, with only so much on its way, keeps the test cheap.
            if len(self.sent) < 20_000 + ((frames and frames[-1]["offset"]) or 0):
                data = self._random.bytes(1000)
                self.sent += data[: os.write(self.source.process.stdin.fileno(), data)]
            return len(frames) >= earlier + 3 and all(
                frame["status"] == "ok"
                and [db is not None for db in frame["relay_strengths_db"]]
                == [j in relays for j in range(2)]
                for frame in frames[-3:]
            )

        wait_until(heard)

    def check(self, report, changes):
        """Only a frame in which a relay came or went may be lost."""
        assert (report["size"], report["frames_lost"] <= changes) == (len(self.sent), True)
        expected = bytearray(self.sent)
        for start, stop in report["lost_ranges"]:
            expected[start:stop] = bytes(stop - start)
        assert (self.folder / "out").read_bytes() == expected


def test_lone_hops_go_on_without_a_relay_and_take_it_back_in_step(tmp_path):
    with ExitStack() as stack:

        def start(command, **streams):
            words = f"{command} {LINK}".split()
            return stack.enter_context(Running(*words, cwd=tmp_path, **streams))

        def relay(j):
            return start(f"relay --index {j} --in ipc://i{j} --out ipc://o{j}")

        hop = "channel --relay-timeout 1 --impairments typical --json"
        relays = [relay(0), relay(1)]
        for j, node in enumerate(relays):
            wait_until(lambda j=j, node=node: (tmp_path / f"o{j}").exists() or node.process.poll())
            assert node.process.poll() is None, node.err
        decode = start(f"decode --in ipc://d {DECODED}")
        second = start(f"{hop} --in ipc://o0 --in ipc://o1 --out ipc://d")
        first = start(f"{hop} --in ipc://s --out ipc://i0 --out ipc://i1")
        source = start("encode --in - --out ipc://s", stdin=subprocess.PIPE)
        traffic = Traffic(source, tmp_path)
        traffic.until_heard(0, 1)
        for j, ending in enumerate([signal.SIGKILL, signal.SIGINT]):
            relays[j].process.send_signal(ending)
            relays[j].wait()
            traffic.until_heard(1 - j)
            relays[j] = relay(j)
            traffic.until_heard(0, 1)
        relays[1].process.send_signal(signal.SIGSTOP)
        traffic.until_heard(0)
        relays[1].process.send_signal(signal.SIGCONT)
        traffic.until_heard(0, 1)
        relays[0].process.kill()
        traffic.until_heard(1)
        assert source.finish().status == relays[1].finish().status == 0
        traffic.check(decode.finish().json, changes=7)
        for result in (first.finish(), second.finish()):
            assert (result.status, result.json["relays_left_out"]) == (1, [0, 1])
            assert "Relay 0 has disconnected" in result.err
            assert "Relay 0 is back in step" in result.err
        assert "Relay 1 sends nothing" in second.err


def test_a_flowgraph_goes_on_without_a_frozen_relay(tmp_path):
    command = f"run --in - --relay-timeout 2 {DECODED} {LINK}".split()
    with Running(*command, cwd=tmp_path, stdin=subprocess.PIPE) as network:
        traffic = Traffic(network, tmp_path)
        traffic.until_heard(0, 1)
        network.node("relay-0").suspend()
        traffic.until_heard(1)
        network.node("relay-0").resume()
        traffic.until_heard(0, 1)
        network.node("relay-1").suspend()
        result = network.finish()
        assert not network.leftovers()
    traffic.check(result.json, changes=3)
    assert "The relay-0 process has made no progress" in result.err
    assert "The relay-0 process is running again" in result.err
    assert [relay["died"] for relay in result.json["relays"]] == [None, "froze, and was ended"]
