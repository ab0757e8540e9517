"""Information criteria, on scikit-learn's scale: lower is better."""

import math

import numpy as np

from emstudio.core.mixture.expectation import infer
from emstudio.core.mixture.parameters import Gaussians
from emstudio.core.mixture.rows import Rows
from emstudio.core.parallel import Workers

#: The responsibilities of this many rows are held at a time.
CHUNK = 2**16


def certainties(values: np.ndarray, model: Gaussians, workers: Workers) -> np.ndarray:
    """The probability of each row's most probable component."""
    chunks = (Rows(values[begin : begin + CHUNK]) for begin in range(0, len(values), CHUNK))
    found = (infer(rows, model, workers, responsibilities=True) for rows in chunks)
    return np.concatenate([part.responsibilities.max(axis=1) for part in found])


def criteria(rows: Rows, model: Gaussians, n_parameters: int, workers: Workers) -> dict[str, float]:
    """The log-likelihood, BIC, AIC, and ICL as mclust has it: with each row in its best class."""
    if not rows.total_weight:
        raise ValueError("Every row is empty.")
    weights = np.ones(len(rows.values)) if rows.weights is None else rows.weights
    likelihood = float(weights @ infer(rows, model, workers).log_densities)
    bic = n_parameters * math.log(rows.total_weight) - 2 * likelihood
    return {
        "log_likelihood": likelihood,
        "bic": bic,
        "aic": 2 * n_parameters - 2 * likelihood,
        "icl": bic - 2 * float(weights @ np.log(certainties(rows.values, model, workers))),
    }
