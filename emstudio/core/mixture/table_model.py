"""What the three estimators on tables share: reading rows, weights, restarts and the review."""

import warnings
from collections.abc import Generator, Iterator
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from emstudio.core.em import FitWarning, Problem, Step, StopReason, stream
from emstudio.core.estimator import EMEstimator
from emstudio.core.memory import require_memory
from emstudio.core.mixture.columns import Columns
from emstudio.core.mixture.review import about_data
from emstudio.core.mixture.rows import Rows
from emstudio.core.parallel import Workers, one_blas_thread

#: `n_init="auto"` tries as many starts, within these limits, as the budget has iterations' costs.
FEWEST_STARTS, MOST_STARTS, BUDGET = 3, 10, 3e8
#: Squares and products of numbers up to this size stay finite.
LARGEST = 1e100


@dataclass(frozen=True)
class Training:
    values: Any
    weights: Any
    earlier: Any  # the model as it was, if it was fitted


def check_weights(weights: Any, count: int) -> np.ndarray | None:
    if weights is None:
        return None
    weights = np.asarray(weights, float)
    if weights.shape not in ((), (count,)):
        raise ValueError(
            f"sample_weight must hold one number for each of the {count} rows, "
            f"but has the shape {weights.shape}."
        )
    if not ((weights >= 0) & (weights < LARGEST)).all():
        raise ValueError("sample_weight must be finite, below 1e100 and not negative.")
    if not weights.any():
        raise ValueError("sample_weight is zero for every row.")
    return np.broadcast_to(weights, count).copy()


class TableModel(EMEstimator):
    """A model of rows (N, D), in which NaN is an empty cell."""

    verbose: int
    _sparse_formats: tuple[str, ...] = ()

    def fit(self, X: Any, y: object = None, sample_weight: Any = None) -> Self:
        """Fit the model. A row of weight 2 counts as two such rows. `y` is ignored."""
        for _ in self.iterate(X, sample_weight=sample_weight):
            pass
        return self

    def fit_predict(self, X: Any, y: object = None, sample_weight: Any = None) -> np.ndarray:
        """Fit the model and return each row's cluster."""
        return self.fit(X, sample_weight=sample_weight).labels_

    def iterate(
        self,
        X: Any,
        *,
        sample_weight: Any = None,
        **options: Any,
    ) -> Generator[Step[Any, Any], None, None]:
        """Yield one step for each iteration, leaving the model fitted to the latest.

        The options (resume, show_start, cancel, progress) are those of `EMEstimator.iterate`.
        """
        data = Training(X, sample_weight, copy(self) if hasattr(self, "step_") else None)
        return super().iterate(data, **options)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan, tags.input_tags.sparse = True, bool(self._sparse_formats)
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "step_")

    def _read(self, X: Any, reset: bool, least_rows: int = 1) -> np.ndarray:
        values = validate_data(
            self,
            X,
            reset=reset,
            dtype=np.float64,
            accept_sparse=self._sparse_formats or False,
            ensure_all_finite="allow-nan",
            ensure_min_samples=least_rows,
        )
        if sparse.issparse(values):
            require_memory(16 * values.shape[0] * values.shape[1], "Sparse rows are made dense.")
            values = values.toarray()
        if max(-np.fmin.reduce(values, None), np.fmax.reduce(values, None)) > LARGEST:
            row, column = np.argwhere(np.abs(values) > LARGEST)[0]
            raise ValueError(
                f"Row {row} holds {values[row, column]:g} in column {column}, which is beyond the "
                "arithmetic. Use other units, or empty the cells that are no values."
            )
        return values

    def _new_rows(self, X: Any, weights: Any = None) -> Rows:
        check_is_fitted(self)
        values = self._read(X, reset=False)
        return Rows(values, check_weights(weights, len(values)))

    def _training_rows(
        self, data: Training, values: np.ndarray, count: int, workers: Workers
    ) -> tuple[Rows, Columns]:
        """The rows and their columns, after telling the user what is odd about them."""
        if len(values) < count:
            raise ValueError(
                f"There are too few rows (n_samples={len(values)}) for {count} clusters."
            )
        rows = Rows(values, check_weights(data.weights, len(values)))
        columns = Columns(rows, getattr(self, "feature_names_in_", None), workers)
        with one_blas_thread():
            messages = about_data(rows, columns, count)
        for message in messages:
            warnings.warn(message, FitWarning, stacklevel=5)
        return rows, columns

    def _starts(self, cost: int = 1) -> int:
        automatic = min(max(int(BUDGET / cost), FEWEST_STARTS), MOST_STARTS)
        return automatic if self.n_init == "auto" else self.n_init

    def _stream(
        self, problem: Problem[Any, Any], resume: Step[Any, Any] | None
    ) -> Iterator[Step[Any, Any]]:
        # The problem's own start tries all the starts.
        steps = stream(problem, self._rng(), 1, self.max_iter, self._tolerance(), resume)
        while True:
            with one_blas_thread():
                step = next(steps, None)
            if step is None:
                return
            if self.verbose and step.iteration % getattr(self, "verbose_interval", 1) == 0:
                print(f"Iteration {step.iteration}: {step.objective:.8g}")
            yield step

    def _review(self, step: Step[Any, Any], problem: Any) -> list[str]:
        messages = super()._review(step, problem)
        if step.stop_reason is StopReason.MAX_ITER and self.max_iter:
            messages.append("The fit has not converged. Continue it, or raise max_iter.")
        return messages
