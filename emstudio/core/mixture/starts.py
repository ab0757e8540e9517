"""The starts of a Gaussian mixture: cut the rows into cells, and give each component some."""

from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.optimize import linear_sum_assignment

from emstudio.core.mixture.columns import Columns
from emstudio.core.mixture.expectation import nearest
from emstudio.core.mixture.forms import Spherical
from emstudio.core.mixture.maximization import EMPTY, build
from emstudio.core.mixture.parameters import Mixture
from emstudio.core.mixture.rows import Rows
from emstudio.core.mixture.rules import Rules
from emstudio.core.mixture.scouting import Sample
from emstudio.core.mixture.seeding import refine, seeds
from emstudio.core.mixture.symmetry import Symmetry
from emstudio.core.parallel import Workers

#: The share of the pooled variances in each starting covariance, so that none starts collapsed.
BLEND = 0.05
#: A column's scale is at most this many of its cores, whatever its outliers.
TAME = 20


@dataclass(frozen=True)
class Given:
    """The starting values that the user gave."""

    weights: np.ndarray | None
    means: np.ndarray | None
    spreads: np.ndarray | None

    def complete(
        self, rules: Rules, weights: np.ndarray, means: np.ndarray, spreads: np.ndarray
    ) -> Mixture:
        """A start of these values where there are any, and otherwise of the arguments."""
        return build(
            rules,
            *rules.tie(
                weights if self.weights is None else self.weights,
                means if self.means is None else self.means,
                spreads if self.spreads is None else self.spreads,
            ),
            np.arange(rules.shape[0]),
        )

    def over(self, mixture: Mixture) -> Mixture:
        """A mixture with these values in place of those that are held."""
        rules, held = mixture.rules, mixture.rules.held
        given = self.complete(rules, mixture.weights, mixture.means, mixture.spreads)
        free = mixture.weights * ~held.weights
        free *= (1 - given.weights @ held.weights) / (free.sum() or 1)
        return build(
            rules,
            np.where(held.weights, given.weights, free),
            np.where(held.means[:, None], given.means, mixture.means),
            np.where(held.covariances[:, None, None], given.spreads, mixture.spreads),
            mixture.tags,
        )

    def untied(self, rules: Rules) -> list[str]:
        """The names of those that break the symmetry."""
        given = self.weights, self.means, self.spreads
        shapes = rules.shape[:1], rules.shape, (rules.shape[0], *rules.floor.shape)
        values = [
            np.zeros(shape) if v is None else v for v, shape in zip(given, shapes, strict=True)
        ]
        return [
            name
            for name, old, new in zip(
                ("weights", "means", "precisions"), values, rules.tie(*values), strict=True
            )
            if np.abs(new - old).max() > 1e-5 * np.abs(old).max()
        ]


class Starter:
    """Draws one start after another. Distances are measured in the columns' own scales."""

    def __init__(
        self,
        sample: Sample,
        columns: Columns,
        rules: Rules,
        given: Given,
        kind: str,
        workers: Workers,
    ) -> None:
        self.sample, self.columns, self.rules, self.given = sample, columns, rules, given
        self.kind, self.workers, self._numbers = kind, workers, count()
        self.origin = columns.grain.middles
        if rules.symmetry is not None:
            self.origin = (rules.symmetry.powers @ self.origin).mean(axis=0)
        self._filled = np.where(np.isnan(sample.values), columns.means, sample.values)

    def __call__(self, rng: np.random.Generator) -> Mixture:
        rules, size, number = self.rules, self.rules.shape[0], next(self._numbers)
        scales = self._scales(number)
        rows = Rows((self.sample.values - self.origin) / scales, self.sample.weights)
        even = np.full(size, 1 / size)
        if (means := self.given.means) is not None:
            labels = nearest(rows, (means - self.origin) / scales, self.workers)[0]
            values = self._completed(means[labels])
            pooled = self._pooled(values - self._centroids(labels, values)[1][labels])
            return self.given.complete(rules, even, means, np.array([pooled] * size))
        if self.kind == "random":
            return self._from_cells(rng.integers(size, size=len(rows.values)), self._filled)

        symmetry, powers = rules.symmetry, None
        if symmetry is not None:
            size, powers = len(symmetry.cycles), symmetry.powers * scales / scales[:, None]
        filled, spread_out = (self._filled - self.origin) / scales, self.kind != "random_from_data"
        centres = seeds(rows, filled, size, spread_out, rng, self.workers, powers)
        if symmetry is None and not spread_out:
            means = centres * scales + self.origin
            return self.given.complete(rules, even, means, np.array([rules.unit] * size))
        if self.kind == "kmeans" and number % 4 != 3:  # k-means alone would make them too alike
            orbits = None if powers is None else Symmetry(powers, [len(powers)] * size)
            centres = refine(rows, centres, orbits, self.workers)
        cells = nearest(rows, centres, self.workers)[0]
        values = self._completed((centres * scales + self.origin)[cells])
        if symmetry is not None:
            cycles = (
                self._cycles_for(symmetry, cells, values)
                if number % 5 != 4
                else rng.permutation(size)
            )
            cells = _merged(symmetry, cycles)[cells]
        return self._from_cells(cells, values)

    def _cycles_for(self, symmetry: Symmetry, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A cycle for each seed, so that their rows are as likely as can be."""
        form, period, size = self.rules.form, symmetry.period, len(symmetry.cycles)
        owners, turns = np.divmod(cells, period)
        back = np.empty_like(values)  # each row, turned into the first of its seed's cells
        for turn, inverse in enumerate(symmetry.inverses):
            back[turns == turn] = (values[turns == turn] - self.origin) @ inverse.T
        counts, weights = np.bincount(owners, self.sample.weights, size), self.sample.weights
        costs, cushion = np.zeros((size, size)), form.as_matrices(self.rules.floor[None])[0]
        for seed in np.flatnonzero(counts):
            own, shares = back[owners == seed], weights[owners == seed] / counts[seed]
            for length in set(symmetry.cycles):
                group = symmetry.powers[::length]
                deviations = own - (group @ (shares @ own)).mean(axis=0)
                spread = (
                    group @ ((deviations.T * shares) @ deviations) @ group.swapaxes(1, 2)
                ).mean(axis=0)
                volume = np.linalg.slogdet(spread + cushion)[1] / 2 + np.log(length)
                costs[seed, np.equal(symmetry.cycles, length)] = counts[seed] * volume
        costs = (costs - costs.min(axis=1, keepdims=True)) / counts.sum()
        # The nudge settles ties, which rounding would otherwise.
        return linear_sum_assignment(costs - 1e-9 * np.outer(range(size), range(size)))[1]

    def _scales(self, number: int) -> np.ndarray:
        """Ranges and spreads by turns: outliers spoil the one, and sparse columns the other."""
        columns, symmetry = self.columns, self.rules.symmetry
        if isinstance(self.rules.form, Spherical):
            return np.sqrt(self.rules.unit[:, 0])
        scales = np.minimum(
            columns.spreads if number % 2 else columns.ranges, TAME * columns.grain.cores
        )
        if symmetry is None:
            return scales
        offset = columns.grain.middles - self.origin
        return np.sqrt(symmetry.invariant(np.diag(scales**2 + offset**2)).diagonal())

    def _completed(self, stand_ins: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self.sample.values), stand_ins, self.sample.values)

    def _pooled(self, deviations: np.ndarray) -> np.ndarray:
        variances = np.average(deviations**2, axis=0, weights=self.sample.weights)
        spread = self.rules.spread_of(variances)
        return self.rules.form.pool(spread[None], np.ones(1))[0] + self.rules.floor

    def _centroids(self, labels: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each component's weight and mean."""
        weights, size, symmetry = self.sample.weights, self.rules.shape[0], self.rules.symmetry
        counts: np.ndarray = np.bincount(labels, weights, size)
        sums = np.transpose(
            [np.bincount(labels, weights * c, size) for c in (values - self.origin).T]
        )
        if symmetry is not None:
            counts, sums = symmetry.tie_numbers(counts), symmetry.tie_vectors(sums)
        return counts, self.origin + sums / np.where(counts > 0, counts, 1)[:, None]

    def _from_cells(self, labels: np.ndarray, values: np.ndarray) -> Mixture:
        rules, form, weights = self.rules, self.rules.form, self.sample.weights
        members = [np.flatnonzero(labels == k) for k in range(rules.shape[0])]
        counts, means = self._centroids(labels, values)
        divisors = np.maximum(counts, EMPTY * counts.sum())
        deviations = values - means[labels]
        scatters = np.array([form.scatter(deviations[at], weights[at]) for at in members])
        spreads = form.pool(rules.tie(counts, means, scatters)[2], divisors)
        spreads = (1 - BLEND) * spreads + BLEND * self._pooled(deviations)
        return self.given.complete(rules, counts / counts.sum(), means, spreads)


def _merged(symmetry: Symmetry, cycles: np.ndarray) -> np.ndarray:
    """Each cell's component. A seed has P cells, and a cycle of length Q merges every Q-th."""
    turns = np.arange(symmetry.period)
    return np.concatenate([symmetry.firsts[c] + turns % symmetry.cycles[c] for c in cycles])
