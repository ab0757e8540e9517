"""The scale of each column, to which starts, floors and tolerances are relative."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from emstudio.core.mixture.rows import Rows
from emstudio.core.parallel import Workers

#: Squares and products of numbers within these limits stay finite.
LARGEST, NARROWEST = 1e100, 1e-100
#: What needs no more than a look at the rows looks at this many.
SURVEY = 16384
#: No component gets narrower than this share of a column's fine scale.
FLOOR = 1e-3
#: A column is coarse if there are this many distinct rows for each of its values.
COARSE = 10


class Columns:
    """Facts about the observed cells of the rows that have weight. Each array is (D,)."""

    def __init__(self, rows: Rows, names: Sequence[str] | None, workers: Workers) -> None:
        values, weights = rows.counted()
        if not len(values):
            raise ValueError("No row has both a value and a weight above zero.")
        self._names = names
        self._survey = values[:: math.ceil(len(values) / SURVEY)]

        def measure(column: int) -> tuple[float, float, float, float]:
            cells, shares = np.array(values[:, column]), weights
            if rows.has_gaps and shares is not None:
                cells, shares = cells[~np.isnan(cells)], shares[~np.isnan(cells)]
            if not len(cells):
                raise ValueError(f"Column {self.name(column)} is empty. Leave it out.")
            low, high = cells.min(), cells.max()
            if max(-low, high) > LARGEST or 0 < high - low < NARROWEST:
                raise ValueError(
                    f"Column {self.name(column)} runs from {low:g} to {high:g}, which is beyond "
                    "the arithmetic. Give it other units, or empty the cells that are no values."
                )
            mean = low if low == high else np.average(cells, weights=shares)
            cells -= mean
            return low, high, mean, np.average(np.square(cells, out=cells), weights=shares)

        everyone = range(values.shape[1])
        measured = (
            workers.map(measure, everyone) if len(values) > SURVEY else map(measure, everyone)
        )
        self.lows, self.highs, self.means, self.variances = np.array(list(measured)).T
        self.constant = self.lows == self.highs
        stand_in = np.where(self.means == 0, 1.0, np.abs(self.means))
        #: Standard deviations, but never 0.
        self.spreads = np.where(self.constant, stand_in, np.sqrt(self.variances))
        self.ranges = np.where(self.constant, stand_in, self.highs - self.lows)

    def keys(self, values: np.ndarray) -> np.ndarray:
        """A number for each row, equal for equal rows and hardly ever else, in any units."""
        keys = np.zeros(len(values))
        for column, direction in enumerate(1 + np.random.default_rng(0).random((values.shape[1],))):
            standard = (values[:, column] - self.means[column]) * (direction / self.spreads[column])
            standard[np.isnan(standard)] = np.pi * direction
            keys += standard
        return keys

    def name(self, column: int) -> str:
        return str(column) if self._names is None else f"'{self._names[column]}'"

    @cached_property
    def floors(self) -> np.ndarray:
        """The least variance of a component: `narrowest`, or that of a coarse column's rounding.

        Where many different rows share each value, as counts and grey levels do, a component could
        otherwise gain without bound by taking the rows of just one value.
        """
        floors, n_rows = self.narrowest.copy(), None
        for column, distinct in enumerate(self._distinct):
            if 1 < len(distinct) <= len(self._survey) / COARSE:
                n_rows = n_rows or len(np.unique(self.keys(self._survey)))
                if len(distinct) <= n_rows / COARSE:
                    floors[column] = max(floors[column], np.diff(distinct).min() ** 2 / 12)
        return floors

    @cached_property
    def _distinct(self) -> list[np.ndarray]:
        return [np.unique(cells[~np.isnan(cells)]) for cells in self._survey.T]

    @cached_property
    def narrowest(self) -> np.ndarray:
        """The variance at which a component counts as collapsed.

        A column's spread is no guide when its clusters are tight or an outlier is wild, so the
        fine scale also looks at its densest stretch: ten times the width of a twentieth of its
        distinct values.
        """
        scales = self.spreads.copy()
        for column, distinct in enumerate(self._distinct):
            if len(distinct) > (reach := max(5, len(distinct) // 20)):
                densest = 10 * (distinct[reach:] - distinct[:-reach]).min()
                scales[column] *= np.clip(densest / scales[column], 1e-6, 1)
        return np.maximum(FLOOR * scales, 10 * np.spacing(np.abs(self.means))) ** 2

    @cached_property
    def dependent(self) -> dict[int, list[int]]:
        """The columns that follow linearly from earlier ones, each with those that it follows."""
        varying = np.flatnonzero(~self.constant)
        whole = self._survey[~np.isnan(self._survey).any(axis=1)][:, varying]
        if len(whole) <= len(varying) + 1 or len(varying) < 2:
            return {}
        whole = (whole - whole.mean(axis=0)) / self.spreads[varying]
        products = whole.T @ whole / len(whole)
        limits = np.maximum(self.narrowest / self.spreads**2, 1e-13)[varying]
        factor, found = np.zeros_like(products), {}
        free: list[int] = []
        for place, column in enumerate(varying):  # a Cholesky factor that skips what adds nothing
            known = factor[: len(free), : len(free)]
            along = solve_triangular(known, products[free, place], lower=True) if free else []
            rest = products[place, place] - np.dot(along, along)
            if rest > limits[place]:
                factor[len(free), : len(free) + 1] = *along, math.sqrt(rest)
                free.append(place)
            elif products[place, place] > limits[place]:
                shares = np.abs(solve_triangular(known.T, along))
                found[int(column)] = varying[free][shares > 1e-3 * shares.max()].tolist()
        return found
