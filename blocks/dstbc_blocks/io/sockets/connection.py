"""One ZeroMQ socket that knows its peers, and says what it is waiting for."""

import math
import os
import struct
import time
import weakref
from collections.abc import Callable

import zmq

from dstbc_blocks.io.ports import log
from dstbc_blocks.io.sockets.endpoints import attach, socket_file
from dstbc_blocks.io.sockets.ipc_bridge import IpcBridge, can_bridge
from dstbc_blocks.io.stop import TICK

_EVENT = struct.Struct("=Hi")  # pyzmq's own parser imports asyncio, which costs each node 5 MB.
_PEER_KINDS = {
    zmq.PULL: "PUSH",
    zmq.SUB: "PUB",
    zmq.DEALER: "REP",
    zmq.PUSH: "PULL",
    zmq.XPUB: "SUB",
    zmq.PUB: "SUB",
    zmq.REP: "REQ",
}
_ARRIVALS = zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED


class Connection:
    """A bound or connected socket. After `patience` seconds a wait logs what it is for.

    `why_idle` is what to say of a peer that is connected but brings nothing.
    """

    def __init__(
        self,
        kind: int,
        endpoint: str,
        bind: bool,
        patience: float | None,
        options: dict[zmq.SocketOption, int],
        bridged: bool = False,
    ) -> None:
        # Ending a context of its own is the only way to wait until the port is free again.
        self.socket: zmq.Socket = zmq.Context().socket(kind)
        self.peers: set[int] = set()  # Their file descriptors.
        self.arrivals = self.departures = 0  # Of peers that completed the handshake.
        self._greeted: set[int] = set()
        self._refusals = 0
        self._bound = bind
        self._peer_kind = _PEER_KINDS[zmq.SocketType(kind)]
        self._patience = patience
        self.waited = 0.0  # Seconds spent waiting since the last success.
        self._explained = False
        self.why_idle = "it is connected, but idle"
        self._file = None
        self.socket.linger = 0
        self.socket.ipv6 = "[" in endpoint
        for option, value in options.items():
            self.socket.setsockopt(option, value)
        self._monitor = self.socket.get_monitor_socket(
            _ARRIVALS | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        )
        bridge = IpcBridge(self.socket) if bridged and can_bridge(endpoint) else None
        # Left to itself, the garbage collector may end the context first, and wait for ever.
        self._shut_down = weakref.finalize(
            self, _shut_down, self.socket, self._monitor, bridge, os.getpid()
        )
        try:
            self.endpoint = attach(bridge or self.socket, endpoint, bind)
        except BaseException:
            self.close()
            raise
        self._file = socket_file(self.endpoint) if bind else None

    def wait(self, attempt: Callable[[], object], timeout: float | None) -> bool:
        """Repeat `attempt`, a call on the socket, until it stops raising `zmq.Again`."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while True:
            start = time.monotonic()
            tick = math.ceil(1000 * min(max(deadline - start, 0), TICK))
            self.socket.setsockopt(zmq.RCVTIMEO, tick)
            self.socket.setsockopt(zmq.SNDTIMEO, tick)
            try:
                attempt()
            except zmq.Again:
                self.waited += time.monotonic() - start
                self.update_peers()
                self._explain_once()
                if time.monotonic() >= deadline:
                    return False
            else:
                self.waited = 0.0
                return True

    def update_peers(self) -> None:
        """Take note of who has come and gone."""
        while int(self._monitor.getsockopt(zmq.EVENTS)) & zmq.POLLIN:
            kind, descriptor = _EVENT.unpack(self._monitor.recv_multipart()[0])
            if kind & _ARRIVALS:
                self.peers.add(descriptor)
            elif kind == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.arrivals += len(self.peers - self._greeted)
                self._greeted |= self.peers
            else:
                self.departures += descriptor in self._greeted
                self._refusals += descriptor not in self._greeted
                self.peers.discard(descriptor)
                self._greeted.discard(descriptor)

    def state(self) -> str:
        """Say, as a clause, why nothing may be moving."""
        if self._greeted:
            return self.why_idle
        if self.departures:
            return "it has disconnected"
        if self._refusals:
            return "the peer there is another kind of socket"
        return "nothing has connected yet" if self._bound else "nothing is listening there yet"

    def close(self, linger: float = 0) -> None:
        """Close the socket, giving queued messages `linger` seconds, and remove its file."""
        if self.socket.closed:
            return
        self.socket.linger = round(1000 * linger)
        self._shut_down()
        if self._file:
            self._file.unlink(missing_ok=True)

    def _explain_once(self) -> None:
        if self._patience is not None and self.waited >= self._patience and not self._explained:
            self._explained = True
            log.warning(
                "Waiting for a %s socket at %s: %s.", self._peer_kind, self.endpoint, self.state()
            )


def _shut_down(
    socket: zmq.Socket, monitor: zmq.Socket, bridge: IpcBridge | None, owner: int
) -> None:
    if os.getpid() == owner:  # A forked child has the objects, but not the threads behind them.
        socket.disable_monitor()
        monitor.close(0)
        socket.close()
        socket.context.term()
        if bridge:
            bridge.close()
