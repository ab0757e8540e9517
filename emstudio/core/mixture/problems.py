"""k-means and Gaussian mixtures, bound to some rows for the shared loop."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from emstudio.core.em import Problem, State, Step
from emstudio.core.mixture.columns import Columns
from emstudio.core.mixture.expectation import gaussian_moments, nearest, nearest_sums
from emstudio.core.mixture.extrapolation import Extrapolator
from emstudio.core.mixture.maximization import build, maximize
from emstudio.core.mixture.parameters import Assignments, Centres, Mixture, Moments, Sums
from emstudio.core.mixture.rows import Rows
from emstudio.core.mixture.rules import Rules
from emstudio.core.mixture.symmetry import Symmetry
from emstudio.core.parallel import Workers

P = TypeVar("P", bound=Centres)
S = TypeVar("S", bound=Assignments)

#: The first iterations are always the textbook's.
PLAIN_ITERATIONS = 20
EXTRAPOLATED = "A leap along EM's path"
#: Changes of a row's log-likelihood: one that is only rounding, and a fall that is more than that.
ROUNDING, FALL = 1e-14, 1e-6


@dataclass(kw_only=True, eq=False)
class TableProblem(Problem[P, S]):
    rows: Rows
    columns: Columns
    workers: Workers
    begin: Callable[[np.random.Generator], P]
    in_order: bool = True  # false where the user's start gave the order

    def start(self, rng: np.random.Generator) -> Generator[State[P, S], None, State[P, S]]:
        yield from ()
        return self.evaluate(self.begin(rng))

    def publish(self, state: State[P, S], iteration: int) -> Step[Any, Any]:
        parameters, found = state.parameters, state.statistics
        return Step(iteration, found.objective, parameters, found, state.note, state.stop_reason)

    def on_trial(self, rows: Rows) -> Self:
        """The same problem, for following starts on fewer rows."""
        return replace(self, rows=rows, workers=self.workers.here)

    def __getstate__(self) -> dict[str, Any]:
        """A cluster's worker only follows starts that it is given."""
        return vars(self) | {"begin": None}

    def prefers(self, state: State[P, S], other: State[P, S]) -> bool:
        """Rounding must not decide between two starts that end alike."""
        return state.objective > other.objective + 1e-9 * abs(other.objective)

    def tidy_start(self, state: State[P, S]) -> State[P, S]:
        """Scouting has put it in the order in which it will end."""
        return state

    def tidy(self, state: State[P, S]) -> State[P, S]:
        if not self.in_order:
            return state
        order = self._order(state.parameters, self._ranks(state))
        if (np.diff(order) > 0).all():
            return state
        return self.evaluate(state.parameters.reordered(order), state.note)

    def _ranks(self, state: State[P, S]) -> np.ndarray:
        """By the mean's first column, then by its next; then the heavier first; empty ones last."""
        counts, columns = state.statistics.counts, self.columns
        places = np.round((state.parameters.means - columns.means) / columns.spreads, 6)
        return np.argsort(np.lexsort([-counts, *places.T[::-1], counts == 0]))

    def _order(self, parameters: P, ranks: np.ndarray) -> np.ndarray:
        return np.argsort(ranks)

    def _check_shape(
        self, step: Step[Any, Any], shape: tuple[int, int], kind: type[Centres]
    ) -> None:
        if type(step.parameters) is not kind or step.parameters.means.shape != shape:
            raise ValueError("The step to resume from belongs to another model or other data.")


@dataclass(kw_only=True, eq=False)
class KMeansProblem(TableProblem[Centres, Sums]):
    held: np.ndarray  # (K,)

    def expect(self, parameters: Centres) -> Sums:
        return nearest_sums(self.rows, parameters.means, self.columns.base, self.workers)

    def maximize(self, state: State[Centres, Sums]) -> Centres:
        """The slides' equation 3."""
        old, found = state.parameters, state.statistics
        sums, cells = found.sums, found.cells
        if len(empty := np.flatnonzero((found.counts == 0) & ~self.held)):
            sums, cells = self._reseed(state, empty)
        moving = (cells > 0) & ~self.held[:, None]
        means = self.columns.base + sums / np.where(moving, cells, 1)
        return replace(old, means=np.where(moving, means, old.means))

    def arrived(self, trail: Sequence[State[Centres, Sums]], iteration: int, tol: float) -> bool:
        """scikit-learn's rule: the means' squared moves, against the columns' mean variance."""
        moves = trail[-1].parameters.means - trail[-2].parameters.means
        return bool((moves**2).sum() <= tol * self.columns.variances.mean())

    def publish(self, state: State[Centres, Sums], iteration: int) -> Step[Any, Any]:
        return replace(super().publish(state, iteration), objective=-state.objective)

    def restore(self, step: Step[Any, Any]) -> Centres:
        self._check_shape(step, (len(self.held), len(self.columns.means)), Centres)
        return step.parameters

    def _reseed(self, state: State[Centres, Sums], empty: np.ndarray) -> tuple[np.ndarray, ...]:
        """Give each empty cluster one of the rows that lie farthest from their means."""
        rows, sums, cells = self.rows, state.statistics.sums.copy(), state.statistics.cells.copy()
        labels, distances = nearest(rows, state.parameters.means, self.workers)
        weights, offsets = rows.all_weights(), np.nan_to_num(rows.values - self.columns.base)
        rounding = (1e-12 * np.abs(offsets).max(axis=1)) ** 2
        apart = np.flatnonzero((distances > rounding) & (weights > 0))
        farthest = apart[np.argsort(-distances[apart], kind="stable")]
        for cluster, row in zip(empty, farthest, strict=False):
            share = weights[row] * ~np.isnan(rows.values[row])
            sums[cluster], cells[cluster] = share * offsets[row], share
            sums[labels[row]] -= sums[cluster]
            cells[labels[row]] -= share
        return sums, np.where(cells > 1e-9 * state.statistics.cells, cells, 0)


@dataclass(kw_only=True, eq=False)
class GaussianProblem(TableProblem[Mixture, Moments]):
    rules: Rules
    #: Whether to extrapolate where EM is slow, and stop near the optimum; or do as scikit-learn.
    thorough: bool
    #: For a warm start: the objective before the last M step of the fit that it goes on from.
    before: float = math.inf
    memory = 5

    def expect(self, parameters: Mixture) -> Moments:
        return gaussian_moments(self.rows, parameters, self.workers)

    def maximize(self, state: State[Mixture, Moments]) -> Mixture:
        return maximize(state.parameters, state.statistics)

    def advance(
        self, trail: Sequence[State[Mixture, Moments]], iteration: int
    ) -> State[Mixture, Moments]:
        """An iteration; from an extrapolated point, if EM is slow and that ends higher."""
        last = trail[-1]
        if iteration == 1:
            self._extrapolator, self._slow = Extrapolator(), False
        plain = self._remembered(last)
        if self.thorough and iteration > PLAIN_ITERATIONS:
            older, old = trail[-3].objective, trail[-2].objective
            self._slow = self._slow or last.objective - old > (old - older) / 2 > 0
        for far in self._extrapolator.proposals() if self._slow else ():
            reached = self.evaluate(self._remembered(self.evaluate(far)), EXTRAPOLATED)
            if reached.objective > last.objective:
                return reached
        return self.evaluate(plain)

    def _remembered(self, state: State[Mixture, Moments]) -> Mixture:
        better = self.maximize(state)
        self._extrapolator.remember(state.parameters, better)
        return better

    def arrived(self, trail: Sequence[State[Mixture, Moments]], iteration: int, tol: float) -> bool:
        changes = np.abs(np.diff([state.objective for state in trail]))
        if not self.thorough:  # scikit-learn sees each change one iteration late
            return (changes[-2] if iteration > 1 else abs(trail[0].objective - self.before)) < tol
        if changes[-1] <= ROUNDING or iteration == 1:
            return changes[-1] <= ROUNDING
        # The changes to come, if they go on shrinking as the last ones did (Aitken's estimate).
        rate = changes[-1] / max(changes[-2], ROUNDING)
        if iteration <= PLAIN_ITERATIONS:
            return changes[-1] < tol / 100 and changes[-1] * rate < tol * (1 - rate)
        return changes.sum() < tol

    def on_trial(self, rows: Rows) -> Self:
        return replace(super().on_trial(rows), thorough=True)

    def fell(self, change: float) -> bool:
        """Adding to the covariances is no exact M step, and may lower the likelihood."""
        return change < -FALL and (self.rules.added is None or not self.rules.added.any())

    def prefers(self, state: State[Mixture, Moments], other: State[Mixture, Moments]) -> bool:
        """A collapse raises the likelihood without bound, so it loses to any sound fit."""
        collapsed, rival = state.parameters.collapsed.any(), other.parameters.collapsed.any()
        return bool(rival) if collapsed != rival else state.objective > other.objective + 1e-9

    def restore(self, step: Step[Any, Any]) -> Mixture:
        self._check_shape(step, self.rules.shape, Mixture)
        old = step.parameters
        if type(old.form) is not type(self.rules.form):
            raise ValueError("The step to resume from has another covariance_type.")
        return build(self.rules, *self.rules.tie(old.weights, old.means, old.spreads), old.tags)

    def _order(self, parameters: Mixture, ranks: np.ndarray) -> np.ndarray:
        symmetry = self.rules.symmetry
        return np.argsort(ranks) if symmetry is None else _order_of_cycles(symmetry, ranks)


def _order_of_cycles(symmetry: Symmetry, ranks: np.ndarray) -> np.ndarray:
    """Each cycle begins at its first member by rank, and cycles of one length follow by rank."""
    turned = [np.roll(np.arange(len(ranks))[at], -ranks[at].argmin()) for at, _ in symmetry]
    turned.sort(key=lambda members: ranks[members[0]])
    queues = {q: iter([m for m in turned if len(m) == q]) for q in set(symmetry.cycles)}
    return np.concatenate([next(queues[length]) for length in symmetry.cycles])
