"""What every error-correcting code offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dstbc.common import InputError, whole_number


@dataclass(frozen=True)
class ErrorCorrectingCode(ABC):
    """A binary code for messages of any size. Leading array axes are a batch of messages.

    A log-likelihood ratio (LLR) is ln(Pr(bit = 0) / Pr(bit = 1)), and 0 for a bit that was not
    received.

    Attributes:
        rate: information bits for each coded bit, such as "1/2".

    >>> from dstbc import ConvolutionalCode, LdpcCode
    >>> [code.capacity(1944) for code in (ConvolutionalCode("1/2"), LdpcCode("1/2"))]
    [966, 972]
    """

    rate: str = "1/2"

    @abstractmethod
    def capacity(self, coded_size: int) -> int:
        """How many information bits to send where there is room for `coded_size` coded bits."""

    @abstractmethod
    def coded_size(self, size: int) -> int:
        """How many coded bits `size` information bits become."""

    def encode(self, bits: ArrayLike) -> np.ndarray:
        """The codewords, uint8 (..., coded_size(size)), of messages of 0 and 1, (..., size)."""
        bits = np.asarray(bits)
        if not bits.ndim or not bits.shape[-1] or not _is_binary(bits):
            raise InputError("`bits` must be an array of 0 and 1; numpy.unpackbits unpacks bytes")
        coded = self._encode(np.ascontiguousarray(bits, np.uint8).reshape(-1, bits.shape[-1]))
        return coded.reshape(*bits.shape[:-1], coded.shape[1])

    def decode(self, llrs: ArrayLike, size: int | None = None) -> np.ndarray:
        """The likeliest messages, uint8 (..., size), from their codewords' LLRs, (..., n).

        LLRs beyond the first `coded_size(size)` are ignored. Without `size`, the messages are the
        longest whose codewords fit into n bits.
        """
        llrs = np.asarray(llrs)
        if not llrs.ndim or llrs.dtype.kind not in "fi":
            raise InputError("`llrs` must be an array of signed real numbers")
        given = llrs.shape[-1]
        if size is None:
            size = max(self.capacity(given), 1)
            while self.coded_size(size + 1) <= given:
                size += 1
        size = whole_number("size", size, 1)
        if given < (needed := self.coded_size(size)):
            raise InputError(f"`llrs` has {given} values, and a message of {size} needs {needed}")
        bits = self._decode(np.ascontiguousarray(llrs, np.float32).reshape(-1, given), size)
        if bits is None:
            raise InputError("`llrs` has a NaN; give 0 for a bit of which nothing is known")
        return bits.reshape(*llrs.shape[:-1], size)

    @abstractmethod
    def _encode(self, bits: np.ndarray) -> np.ndarray:
        """`encode` for uint8 (messages, size)."""

    @abstractmethod
    def _decode(self, llrs: np.ndarray, size: int) -> np.ndarray | None:
        """`decode` for float32 (messages, at least coded_size(size)): the bits in any shape.

        A NaN gives None. Each decoder looks for one as it reads, which saves a pass.
        """


@dataclass(frozen=True)
class Uncoded(ErrorCorrectingCode):
    """No error correction: each bit is sent as it is, and decided by its LLR's sign."""

    rate: str = "none"

    def capacity(self, coded_size: int) -> int:
        return coded_size

    def coded_size(self, size: int) -> int:
        return size

    def _encode(self, bits: np.ndarray) -> np.ndarray:
        return bits.copy()

    def _decode(self, llrs: np.ndarray, size: int) -> np.ndarray | None:
        return None if np.isnan(llrs[:, :size]).any() else (llrs[:, :size] < 0).view(np.uint8)


def _is_binary(bits: np.ndarray) -> bool:
    if bits.dtype.kind in "bu":  # One quick pass, for the modem's sake.
        return bool(bits.max(initial=0) <= 1)
    return bool(np.isin(bits, (0, 1)).all())
