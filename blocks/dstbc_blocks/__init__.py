"""Streaming blocks, IQ files and sockets, and the flowgraph that joins them."""

from dstbc._modem.destination import Frame
from dstbc_blocks._block import Block
from dstbc_blocks._channel import Channel
from dstbc_blocks._decoder import Decoder
from dstbc_blocks._encoder import Encoder
from dstbc_blocks._errors import StreamError
from dstbc_blocks._flowgraph.flowgraph import Flowgraph
from dstbc_blocks._flowgraph.receiver import receive
from dstbc_blocks._flowgraph.report import Report
from dstbc_blocks._ports import Mark, Reader, StreamInfo, Writer
from dstbc_blocks._relay import Relay
from dstbc_blocks._streams import open_reader, open_writer
from dstbc_blocks._waveform_level import WaveformLevel

__all__ = [
    "Block",
    "Channel",
    "Decoder",
    "Encoder",
    "Flowgraph",
    "Frame",
    "Mark",
    "Reader",
    "Relay",
    "Report",
    "StreamError",
    "StreamInfo",
    "WaveformLevel",
    "Writer",
    "open_reader",
    "open_writer",
    "receive",
]
