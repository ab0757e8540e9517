"""What mean shift on a table and on a picture share: the settings of the climb, and its results."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from emstudio.core.em import Step, warn
from emstudio.core.estimator import check_amount, check_choice, check_count
from emstudio.core.meanshift.density import Density
from emstudio.core.meanshift.modes import Modes
from emstudio.core.meanshift.plan import ALGORITHMS, Plan
from emstudio.core.meanshift.problem import ModeSeeking, Outcome, Paths, Starts
from emstudio.core.meanshift.profiles import NAMES, Profile
from emstudio.core.parallel import Workers
from emstudio.core.row_model import RowModel

#: With `tol=None`, one path that is asked for goes on until its step is this short.
PATH_TOL = 1e-9


def check_positive(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a number above 0, not {value!r}.")


class ModeSeeker(RowModel):
    """The results are those of the modes that the latest step's paths are on their way to."""

    bandwidth: float | None
    standardize: bool
    kernel: str
    alpha: float
    algorithm: str
    inner_tol: float | None
    inner_max_iter: int
    n_init = 1

    @property
    def cluster_centers_(self) -> np.ndarray:
        return self._modes.centres.copy()

    @property
    def convergence_rates_(self) -> np.ndarray:
        return self._modes.rates.copy()

    @property
    def log_densities_(self) -> np.ndarray:
        return self._modes.log_densities.copy()

    @property
    def densities_(self) -> np.ndarray:
        return np.exp(self._modes.log_densities)

    @property
    def jacobians_(self) -> np.ndarray:
        return self._modes.jacobians

    @property
    def hessians_(self) -> np.ndarray:
        return self._modes.hessians

    @property
    def saddles_(self) -> np.ndarray:
        return self._modes.saddles.copy()

    @property
    def _modes(self) -> Modes:
        return self._outcome.modes

    @property
    def _outcome(self) -> Outcome:
        check_is_fitted(self)
        return self.step_.assignments.outcome(self._workers())

    @property
    def _paths(self) -> Paths:
        check_is_fitted(self)
        return self.step_.parameters

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(0)  # nothing is drawn

    def _profile(self) -> Profile:
        return Profile(self.kernel, self.alpha)

    def _tolerance(self) -> float:
        return Plan.tol if self.tol is None else self.tol

    def _plan(self) -> Plan:
        inner_tol = self._tolerance() if self.inner_tol is None else self.inner_tol
        return Plan(self.algorithm, self._tolerance(), inner_tol, self.inner_max_iter)

    def _path(self, start: np.ndarray) -> np.ndarray:
        plan = self._plan()
        if self.tol is None:
            plan = replace(plan, tol=PATH_TOL)
        return plan.path(self._paths.density, start, self.max_iter, self._workers())

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.bandwidth is not None:
            check_positive("bandwidth", self.bandwidth)
        check_choice("standardize", self.standardize, (False, True))
        check_choice("kernel", self.kernel, NAMES)
        check_choice("algorithm", self.algorithm, ALGORITHMS)
        check_positive("alpha", self.alpha)
        if not 1e-6 <= self.alpha <= 1e6:
            raise ValueError(
                "alpha must lie from 1e-6 to 1e6. Above that, use the Gaussian kernel."
            )
        check_count("inner_max_iter", self.inner_max_iter)
        check_amount("inner_tol", self._plan().inner_tol)
        if self.inner_max_iter > 1 and not self._profile().smooth:
            raise ValueError(
                "Epanechnikov's kernel has no inner loop: a step can leave a kernel that had a "
                "share of the posterior. Set inner_max_iter to 1."
            )

    def _seek(self, density: Density, starts: Starts, workers: Workers) -> ModeSeeking:
        problem = ModeSeeking(density, starts, self._plan(), workers)
        if self.algorithm not in ("auto", problem.plan.algorithm):
            needs = {"sparse": "round Gaussian kernels", "newton": "a smooth kernel"}
            need = "one inner step" if self.inner_max_iter > 1 else needs[self.algorithm]
            message = f"The algorithm '{self.algorithm}' needs {need}, so 'exact' was used."
            warn(message, stacklevel=5)
        return problem

    def _review(self, step: Step[Any, Any], problem: Any) -> list[str]:
        messages = super()._review(step, problem)
        if problem.widened > 1.2:
            messages.append(
                "To finish in seconds, the paths climbed fewer and wider kernels, so small modes "
                "may be missing. The algorithm 'merge' keeps them all."
            )
        return messages

    def _adopt(self, step: Step[Any, Any]) -> None:
        arrivals = step.assignments
        self.algorithm_, self.cost_ = step.parameters.plan.algorithm, arrivals.cost
        self.n_outer_iter_ = arrivals.outer
        self.n_inner_iter_ = arrivals.outer if arrivals.inner is None else arrivals.inner
