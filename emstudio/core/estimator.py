"""What every model shares as a scikit-learn estimator: `iterate`, `fit` and their bookkeeping."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state

from emstudio.core.em import Problem, Step, StopReason, stream, warn
from emstudio.core.parallel import Cancelled, Workers, available_cores


def check_count(name: str, value: object, minimum: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")


def check_amount(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be a number of at least 0, not {value!r}.")


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


class EMEstimator(BaseEstimator, ABC):
    """A model fitted by the shared loop. A subclass builds the problem and reads the steps."""

    max_iter: int
    tol: float
    n_init: int
    n_jobs: int | None
    scheduler: str | None
    random_state: Any
    _least_iterations = 1
    _after_a_fall = "The likelihood fell, so rounding errors have taken over."

    @cached_property
    def labels_(self) -> np.ndarray:
        """Each item's cluster. For a large table, making it takes as long as an iteration."""
        return self.step_.assignments.labels.copy()

    def fit(self, X: Any, y: object = None) -> Self:
        """Fit the model to `X`. `y` is ignored."""
        for _ in self.iterate(X):
            pass
        return self

    def fit_predict(self, X: Any, y: object = None) -> np.ndarray:
        """Fit the model and return each item's cluster."""
        return self.fit(X).labels_

    def iterate(
        self,
        X: Any,
        *,
        resume: Step[Any, Any] | None = None,
        show_start: bool = False,
        cancel: threading.Event | None = None,
        progress: Callable[[str], None] | None = None,
    ) -> Generator[Step[Any, Any], None, None]:
        """Yield one step for each iteration, leaving the model fitted to the latest.

        resume: a step of an earlier run on the same data, to go on from for up to `max_iter`
            more iterations. A start that was broken off is sought anew.
        show_start: first yield the stages of finding a start, as steps of iteration 0.
        cancel: set it from any thread to end the run, even within an iteration.
        progress: is called with a few words during long work that yields no step.
        """
        self._check_settings()
        self._forget()
        try:
            here = self._workers(cancel)
            here = replace(here, report=progress) if progress else here
            with here.connected(self.scheduler) as workers:
                problem = self._problem(X, workers)
                for step in self._stream(problem, resume):
                    self._record(step)
                    if step.stop_reason is not None:
                        for message in self._review(step, problem):
                            warn(message, stacklevel=2)
                    if show_start or step.iteration > 0:
                        yield step
        except Cancelled:
            return

    @abstractmethod
    def _problem(self, X: Any, workers: Workers) -> Problem[Any, Any]:
        """Check the data and bind the method to it."""

    @abstractmethod
    def _adopt(self, step: Step[Any, Any]) -> None:
        """Set the method's fitted attributes from a step."""

    def _stream(
        self, problem: Problem[Any, Any], resume: Step[Any, Any] | None
    ) -> Iterator[Step[Any, Any]]:
        return stream(problem, self._rng(), self.n_init, self.max_iter, self._tolerance(), resume)

    def _starts(self) -> int:
        return self.n_init

    def _tolerance(self) -> float:
        return self.tol

    def _review(self, step: Step[Any, Any], problem: Any) -> list[str]:
        """What the user should know about a finished fit."""
        if step.stop_reason is StopReason.OBJECTIVE_FELL:
            return [self._after_a_fall]
        if step.stop_reason is StopReason.MAX_ITER and self.max_iter:
            return ["The fit has not converged. Continue it, or raise max_iter."]
        return []

    def _check_settings(self) -> None:
        check_count("max_iter", self.max_iter, self._least_iterations)
        check_count("n_init", self._starts())
        if self.n_jobs not in (None, -1):
            check_count("n_jobs", self.n_jobs)
        if not isinstance(self.scheduler, str | None):
            raise ValueError(f"scheduler must be an address, not {self.scheduler!r}.")
        check_amount("tol", self._tolerance())

    def _workers(self, cancel: threading.Event | None = None) -> Workers:
        every_core = self.n_jobs is None or self.n_jobs == -1
        return Workers(available_cores() if every_core else int(self.n_jobs or 1), cancel)

    def _rng(self) -> np.random.Generator:
        if isinstance(self.random_state, np.random.Generator):
            return self.random_state
        return np.random.default_rng(check_random_state(self.random_state).randint(2**31 - 1))

    def _forget(self) -> None:
        """Drop an earlier fit, so that a run cancelled early cannot pass for it."""
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)

    def _restore(self, step: Step[Any, Any]) -> None:
        """Become fitted to a step from a file, without its data."""
        self._record(step)

    def _record(self, step: Step[Any, Any]) -> None:
        self.step_ = step
        self.__dict__.pop("labels_", None)
        self.n_iter_ = step.iteration
        self.objective_ = step.objective
        # Until a run ends by itself, it is one that its caller broke off.
        self.stop_reason_ = step.stop_reason or StopReason.CANCELLED
        self.converged_ = step.stop_reason is StopReason.CONVERGED
        self._adopt(step)
