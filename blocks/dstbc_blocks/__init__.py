"""Streaming blocks, IQ files and sockets, and the flowgraph that joins them."""

from dstbc_blocks._block import Block
from dstbc_blocks._errors import StreamError

__all__ = [
    "Block",
    "StreamError",
]
