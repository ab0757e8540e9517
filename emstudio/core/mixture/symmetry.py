"""A matrix A of finite period P, and the ties that it puts on a mixture's cycles of components.

The paper writes Aᵀ for A⁻¹, which holds only if A is orthogonal. Here the inverse is A^(P-1).
"""

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from scipy.linalg import matrix_balance

LONGEST_PERIOD = 360
#: A power this near the identity is taken for it, so that six typed digits are usually enough.
TOLERANCE = 2e-5


def powers_of(matrix: Any, sizes: np.ndarray) -> np.ndarray:
    """I, A, ..., A^(P-1), or a `ValueError` that says why there is no such P.

    `sizes`, those of the columns' values, tell which entries of a power are negligible.
    """
    n_columns = len(sizes)
    try:
        matrix = np.array(matrix, float, ndmin=2)
    except (TypeError, ValueError):
        raise ValueError("The symmetry must be a square matrix of numbers.") from None
    if matrix.shape != (n_columns, n_columns):
        raise ValueError(
            f"The data has {n_columns} column{'s' * (n_columns > 1)}, so the symmetry must be a "
            f"{n_columns} × {n_columns} matrix, not {' × '.join(map(str, matrix.shape))}."
        )
    if not np.isfinite(matrix).all():
        raise ValueError("The symmetry holds numbers that are not finite.")
    period, identity = _period(matrix * sizes / sizes[:, None]), np.eye(n_columns)
    for _ in range(2):  # Newton's steps to the nearby matrix whose period is exact
        matrix = matrix - matrix @ (np.linalg.matrix_power(matrix, period) - identity) / period
    return np.array([np.linalg.matrix_power(matrix, power) for power in range(period)])


def _period(matrix: np.ndarray) -> int:
    balanced = matrix_balance(matrix, permute=False)[0]
    power = identity = np.eye(len(matrix))
    hint = ""
    for period in range(1, LONGEST_PERIOD + 1):
        power = power @ balanced
        error = np.abs(power - identity).max()
        if error <= TOLERANCE:
            return period
        if error < 0.05 and period <= 12 and not hint:
            hint = f" A^{period} is within {error:.1g} of it: if A is rounded, give more digits."
        if error > 1e100:
            break
    if not hint and abs(abs(determinant := np.linalg.det(balanced)) - 1) > TOLERANCE:
        hint = f" Its determinant is {determinant:.6g}, and would have to be 1 or -1."
    raise ValueError(
        "The symmetry has no finite period: no power of it, up to "
        f"A^{LONGEST_PERIOD}, is the identity.{hint}"
    )


class Symmetry:
    """The components of a cycle stand together, each the image of the one before (equation 9)."""

    def __init__(self, powers: np.ndarray, cycles: Sequence[int] | None) -> None:
        self.powers, self.period = powers, len(powers)
        self.matrix = powers[1 % self.period]
        self.inverses = powers[-np.arange(self.period)]
        cycles = (self.period, 1) if cycles is None else cycles
        lengths = tuple(cycles) if np.iterable(cycles) else ()
        if not lengths or not all(isinstance(q, Integral) and q >= 1 for q in lengths):
            raise ValueError(
                f"cycles must list each cycle's length, such as ({self.period}, 1), not {cycles!r}."
            )
        for length in lengths:
            if self.period % length:
                raise ValueError(
                    f"The cycle length {length} does not divide the symmetry's period, "
                    f"{self.period}. The lengths that do: "
                    f"{', '.join(map(str, divisors(self.period)))}."
                )
        self.cycles = tuple(map(int, lengths))
        self.cycle_of = np.repeat(np.arange(len(lengths)), lengths)  # (K,)
        self.firsts = np.cumsum(self.cycles) - self.cycles

    def __iter__(self) -> Iterator[tuple[slice, int]]:
        """Each cycle's components, and its length Q."""
        for first, length in zip(self.firsts, self.cycles, strict=True):
            yield slice(first, first + length), length

    def tie_numbers(self, numbers: np.ndarray) -> np.ndarray:
        """Each cycle's mean, for all its members (equation 23)."""
        return (np.add.reduceat(numbers, self.firsts) / self.cycles)[self.cycle_of]

    def tie_vectors(self, vectors: np.ndarray) -> np.ndarray:
        """Average (K, D) over each cycle (28a) and under A^Q (31), and pass it round (9a)."""
        tied = np.empty_like(vectors)
        for members, length in self:
            folded = np.einsum("qij,qj->i", self.inverses[:length], vectors[members]) / length
            tied[members] = self.powers[:length] @ (self.powers[::length] @ folded).mean(axis=0)
        return tied

    def tie_matrices(self, matrices: np.ndarray) -> np.ndarray:
        """The same for (K, D, D): equations 28b, 33 and 9a."""
        tied = np.empty_like(matrices)
        for members, length in self:
            folded = _images(self.inverses[:length], matrices[members]).mean(axis=0)
            first = _images(self.powers[::length], folded).mean(axis=0)
            tied[members] = _images(self.powers[:length], first)
        return (tied + tied.swapaxes(1, 2)) / 2

    def led_by(self, means: np.ndarray, component: int) -> np.ndarray:
        """Means in which one component's cycle follows it, as nearly as the symmetry allows."""
        kin, lone = self.cycle_of == self.cycle_of[component], np.zeros(means.shape)
        lone[component] = means[component] * kin.sum()  # since tying averages over the cycle
        return np.where(kin[:, None], self.tie_vectors(lone), means)

    def invariant(self, matrix: np.ndarray) -> np.ndarray:
        """The average of a covariance's images, which A leaves as it is (equation 18)."""
        return _images(self.powers, matrix).mean(axis=0)


def divisors(period: int) -> list[int]:
    return [length for length in range(1, period + 1) if period % length == 0]


def _images(transforms: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return transforms @ matrices @ transforms.swapaxes(1, 2)
