"""Errors that importance sampling has weighted, and how far their sum can be trusted."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_TAIL_LENGTH = 40
_FEWEST_EFFECTIVE_TERMS = 30
_HEAVIEST_TRUSTED_TAIL = 0.9


@dataclass(frozen=True)
class WeightedErrors:
    """Sums over trials of x, a trial's errors times its likelihood ratio.

    Attributes:
        total, squares: Σx and Σx².
        largest: the largest values of x, in falling order.

    >>> equal, uneven = (WeightedErrors.of(np.arange(1.0, 401) ** power) for power in (0, -2))
    >>> equal.trusted, uneven.trusted
    (True, False)
    """

    total: float = 0.0
    squares: float = 0.0
    largest: tuple[float, ...] = ()

    @classmethod
    def of(cls, terms: np.ndarray) -> "WeightedErrors":
        """The sums of an array with each trial's x."""
        terms = np.sort(terms[terms**2 > 0])[::-1]
        return cls(math.fsum(terms), math.fsum(terms**2), tuple(terms[:_TAIL_LENGTH].tolist()))

    def __add__(self, other: "WeightedErrors") -> "WeightedErrors":
        largest = sorted(self.largest + other.largest, reverse=True)[:_TAIL_LENGTH]
        return WeightedErrors(self.total + other.total, self.squares + other.squares, (*largest,))

    @property
    def tail_index(self) -> float:
        """Hill's estimate of k in Pr(x > t) ∝ t^(-1/k). A tail with k ≥ 1 has no mean."""
        if len(self.largest) < _TAIL_LENGTH:
            return math.inf
        return float(np.mean(np.log(self.largest[:-1])) - math.log(self.largest[-1]))

    @property
    def trusted(self) -> bool:
        """The sum does not rest on a few terms, and its tail is not too heavy to extrapolate."""
        enough = self.total**2 >= _FEWEST_EFFECTIVE_TERMS * self.squares
        return enough and self.tail_index < _HEAVIEST_TRUSTED_TAIL

    @cached_property
    def interval(self) -> tuple[float, float]:
        """A 95% interval for the expected total: the gamma interval of Fay and Feuer.

        A heavy tail makes the total and its variance come out too low together. So the upper end
        is found with one more term than was seen, of the size that the tail predicts for the next
        record: largest/(1 - k).
        """
        from scipy.special import gammaincinv  # Slow to import, and only sweeps need it.

        def quantile(mean: float, variance: float, level: float) -> float:
            return float(gammaincinv(mean**2 / variance, level) * variance / mean)

        if not self.largest:
            return 0.0, math.inf
        unseen = self.largest[0] / (1 - min(self.tail_index, _HEAVIEST_TRUSTED_TAIL))
        return (
            quantile(self.total, self.squares, 0.025),
            quantile(self.total + unseen, self.squares + unseen**2, 0.975),
        )

    @property
    def effective_errors(self) -> float:
        """How many unweighted errors would give as close an upper end; 0 unless `trusted`."""
        return (1.96 * self.total / (self.interval[1] - self.total)) ** 2 if self.trusted else 0.0
