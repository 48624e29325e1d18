"""Distributed space-time block codes and their decoders: arrays in, arrays out."""

from dstbc._air.impairments import Impairments
from dstbc._codes.code import Code
from dstbc._codes.diversity import Verdict, check_diversity
from dstbc._codes.forms import code_from_matrix, code_from_weights
from dstbc._codes.layered import layered_code
from dstbc._codes.named import DESIGNS, named_code
from dstbc._codes.rotations import rotation
from dstbc._decoders.detector import Detection, Detector, decode
from dstbc._decoders.methods import DECODERS
from dstbc._errors import InputError
from dstbc._link import Link
from dstbc._network import Network
from dstbc._simulation.counts import ErrorCount
from dstbc._simulation.curves import Curve
from dstbc._simulation.experiments import SymbolLevel
from dstbc._simulation.sweep import Sweep

__all__ = [
    "DECODERS",
    "DESIGNS",
    "Code",
    "Curve",
    "Detection",
    "Detector",
    "ErrorCount",
    "Impairments",
    "InputError",
    "Link",
    "Network",
    "Sweep",
    "SymbolLevel",
    "Verdict",
    "check_diversity",
    "code_from_matrix",
    "code_from_weights",
    "decode",
    "layered_code",
    "named_code",
    "rotation",
]
