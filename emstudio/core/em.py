"""The one EM loop: steps, stop reasons, restarts and cancelling, for every method."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from emstudio.core.parallel import Resident


class StopReason(StrEnum):
    """Why a run ended."""

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    OBJECTIVE_FELL = "objective_fell"
    CANCELLED = "cancelled"


class FitWarning(UserWarning):
    """A fit finished, but something about its result deserves a look."""


#: Takes the warnings of this thread's fits, in place of the `warnings` module.
listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def warn(message: str, stacklevel: int) -> None:
    if (receive := listener.get()) is not None:
        receive(message)
    else:
        warnings.warn(message, FitWarning, stacklevel=stacklevel + 1)


class HasObjective(Protocol):
    @property
    def objective(self) -> float: ...


P = TypeVar("P")
A = TypeVar("A")
T = TypeVar("T")
U = TypeVar("U")
R = TypeVar("R")
S = TypeVar("S", bound=HasObjective)


def bic_of(log_likelihood: float, n_parameters: int, count: float) -> float:
    """On scikit-learn's scale: lower is better."""
    return float(n_parameters * np.log(count) - 2 * log_likelihood)


def freeze(record: object) -> None:
    """Make a record's arrays read-only, as all that a step holds must be."""
    for value in vars(record).values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False


@dataclass(frozen=True)
class Step(Generic[P, A]):
    """One immutable snapshot of a run, in the data's own units.

    `objective` and `assignments` (where each item belongs) are both computed under `parameters`.
    `iteration` counts from 1; the stages of finding a start have 0. `note` names a step that is
    not an ordinary iteration. The last step of a run that ends by itself has a `stop_reason`.
    """

    iteration: int
    objective: float
    parameters: P
    assignments: A
    note: str = ""
    stop_reason: StopReason | None = None

    def edited(self, parameters: P, note: str) -> "Step[P, None]":
        """A step to resume from, whose parameters the resumed run first shows as its next step."""
        return Step(self.iteration, float("nan"), parameters, None, note)


@dataclass(frozen=True)
class State(Generic[P, S]):
    """Parameters, with the sufficient statistics that the E step found under them."""

    parameters: P
    statistics: S
    note: str = ""
    stop_reason: StopReason | None = None

    @property
    def objective(self) -> float:
        return self.statistics.objective


class Climber(Resident, ABC, Generic[P, S]):
    """The two halves of an iteration, bound to some data."""

    #: EM counts as stalled, and `leap` is tried, once the objective changes by less than this.
    stall: float = 0.0
    #: How many of the latest states `advance` and `arrived` are shown.
    memory: int = 2

    @abstractmethod
    def expect(self, parameters: P) -> S:
        """The E step."""

    @abstractmethod
    def maximize(self, state: State[P, S]) -> P:
        """The M step."""

    def advance(self, trail: Sequence[State[P, S]], iteration: int) -> State[P, S]:
        """The state after the last of the `trail`."""
        return self.evaluate(self.maximize(trail[-1]))

    def arrived(self, trail: Sequence[State[P, S]], iteration: int, tol: float) -> bool:
        """Whether the last of the `trail` has converged. A start is no iterate to compare with."""
        return iteration > 1 and abs(trail[-1].objective - trail[-2].objective) < tol

    def fell(self, change: float) -> bool:
        """Whether this change of the objective shows that EM has broken down."""
        return False

    def leap(self, state: State[P, S], earlier: int) -> State[P, S] | None:
        """A better state that plain iterations would not reach from this stalled one, if any.

        `earlier` counts the run's leaps so far. Once this returns None it is not asked again.
        """
        return None

    def tidy(self, state: State[P, S]) -> State[P, S]:
        """The same model in its canonical form, such as with its clusters in order."""
        return state

    def evaluate(self, parameters: P, note: str = "") -> State[P, S]:
        return State(parameters, self.expect(parameters), note)


class Problem(Climber[P, S]):
    """One method bound to one dataset: all that the loop needs to know about either."""

    @abstractmethod
    def start(self, rng: np.random.Generator) -> Generator[State[P, S], None, State[P, S]]:
        """Return the state to climb from, yielding any stages on the way there."""

    @abstractmethod
    def publish(self, state: State[P, S], iteration: int) -> Step[Any, Any]:
        """The state as users see it."""

    @abstractmethod
    def restore(self, step: Step[Any, Any]) -> P:
        """The parameters of a published step, to go on from there."""

    def tidy_start(self, state: State[P, S]) -> State[P, S]:
        """The start that was chosen, as the run shows it."""
        return self.tidy(state)

    def prefers(self, state: State[P, S], other: State[P, S]) -> bool:
        """Whether one start has ended better than another."""
        return state.objective > other.objective


def climb(
    problem: Climber[P, S], state: State[P, S], max_iter: int, tol: float
) -> Iterator[State[P, S]]:
    """Yield the state after each iteration. The last is tidied, and says why it is the last."""
    leapt: State[P, S] | None = None
    may_leap, leaps, trail = True, 0, [state]
    for iteration in range(1, max_iter + 1):
        state = leapt or problem.advance(trail, iteration)
        change = state.objective - trail[-1].objective
        trail = [*trail, state][-problem.memory :]
        if not np.isfinite(change):
            raise FloatingPointError("The objective is no longer finite. Check the data's range.")

        leapt = None
        if may_leap and abs(change) < max(tol, problem.stall):
            leapt = problem.leap(state, leaps)
            may_leap, leaps = leapt is not None, leaps + 1

        if problem.fell(change):
            reason = StopReason.OBJECTIVE_FELL
        elif leapt is None and problem.arrived(trail, iteration, tol):
            reason = StopReason.CONVERGED
        elif iteration == max_iter:
            reason = StopReason.MAX_ITER
        else:
            yield state
            continue
        yield replace(problem.tidy(state), note=state.note, stop_reason=reason)
        return


def settle(problem: Climber[P, S], state: State[P, S], max_iter: int, tol: float) -> State[P, S]:
    """Climb without showing the way, and return the last state."""
    for state_now in climb(problem, state, max_iter, tol):
        last = state_now
    return replace(last, stop_reason=None)


def follow(_: object, problem: Climber[P, S], *how: Any) -> State[P, S]:
    """`settle`, as a job for `Workers.farm`."""
    return settle(problem, *how)


def relay(stages: Generator[T, None, R], show: Callable[[T], U]) -> Generator[U, None, R]:
    """Like `yield from stages`, but each stage passes through `show`."""
    while True:
        try:
            stage = next(stages)
        except StopIteration as end:
            return end.value
        yield show(stage)


def best_start(
    problem: Problem[P, S], rng: np.random.Generator, n_init: int, max_iter: int, tol: float
) -> Generator[State[P, S], None, tuple[State[P, S], State[P, S] | None]]:
    """Return the one of `n_init` starts that ends highest, and its end unless it was the only one.

    The caller climbs from it again, so that the steps it shows all belong to the model it keeps
    while no run's history has to be held.
    """
    if n_init == 1:
        return (yield from problem.start(rng)), None
    best: tuple[State[P, S], State[P, S]] | None = None
    for number in range(1, n_init + 1):
        start = yield from problem.start(rng)
        end = settle(problem, start, max_iter, tol)
        yield replace(end, note=f"Tried start {number} of {n_init}")
        if best is None or problem.prefers(end, best[1]):
            best = start, end
    assert best is not None
    return best


def stream(
    problem: Problem[P, S],
    rng: np.random.Generator,
    n_init: int,
    max_iter: int,
    tol: float,
    resume: Step[Any, Any] | None = None,
) -> Iterator[Step[Any, Any]]:
    """Yield every step of a run: the stages of its start, then its iterations."""
    if resume is not None and resume.assignments is None:
        state, done = problem.evaluate(problem.restore(resume), resume.note), resume.iteration + 1
        yield problem.publish(state, done)
    elif resume is not None and resume.iteration > 0:
        state, done = problem.evaluate(problem.restore(resume)), resume.iteration
    else:
        search = best_start(problem, rng, n_init, max_iter, tol)
        found, _ = yield from relay(search, lambda stage: problem.publish(stage, 0))
        state, done = problem.tidy_start(found), 0
        reason = None if max_iter else StopReason.MAX_ITER
        yield problem.publish(replace(state, note=state.note or "The start", stop_reason=reason), 0)
    for iteration, reached in enumerate(climb(problem, state, max_iter, tol), done + 1):
        yield problem.publish(reached, iteration)
