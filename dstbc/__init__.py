"""Distributed space-time block codes and their decoders: arrays in, arrays out."""

from dstbc._errors import InputError

__all__ = [
    "InputError",
]
