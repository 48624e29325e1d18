"""Distributed space-time block codes and their decoders: arrays in, arrays out."""

from dstbc._air.impairments import Impairments
from dstbc._codes.code import Code
from dstbc._codes.layered import layered_code
from dstbc._codes.named import DESIGNS, named_code
from dstbc._codes.rotations import rotation
from dstbc._decoders.detector import Detection, Detector, decode
from dstbc._decoders.methods import DECODERS
from dstbc._errors import InputError
from dstbc._link import Link
from dstbc._network import Network

__all__ = [
    "DECODERS",
    "DESIGNS",
    "Code",
    "Detection",
    "Detector",
    "Impairments",
    "InputError",
    "Link",
    "Network",
    "decode",
    "layered_code",
    "named_code",
    "rotation",
]
