"""What a step's parameters say of rows, alike for k-means and for Gaussian mixtures."""

from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from emstudio.core.parallel import Workers
from emstudio.data.table import Table

if TYPE_CHECKING:
    from emstudio.core.mixture.parameters import Centres, Mixture

#: The responsibilities of this many rows are held at a time.
CHUNK = 2**16


def is_soft(parameters: "Centres") -> "TypeGuard[Mixture]":
    return hasattr(parameters, "spreads")


def spreads_along(mixture: "Mixture", axes: np.ndarray) -> np.ndarray:
    """The covariances (K, n, n) of the components' projections on some axes (n, D)."""
    if mixture.form.diagonal:
        return (axes * mixture.spreads.swapaxes(1, 2)) @ axes.T
    return axes @ mixture.spreads @ axes.T


def blend(
    values: np.ndarray, parameters: "Centres", traits: np.ndarray, workers: Workers
) -> np.ndarray:
    """Each row's mean of the components' `traits` (K, any), weighted by responsibility."""
    from emstudio.core.mixture.expectation import infer, nearest
    from emstudio.core.mixture.rows import Rows

    blended = np.empty((len(values), traits.shape[1]), np.float32)
    for begin in range(0, len(values), CHUNK):
        rows, part = Rows(values[begin : begin + CHUNK]), blended[begin : begin + CHUNK]
        if is_soft(parameters):
            shares = infer(rows, parameters, workers, responsibilities=True).responsibilities
            part[:] = np.einsum("nk,kt->nt", shares, traits)
        else:
            part[:] = traits[nearest(rows, parameters.means, workers)[0]]
    return blended


def labels_of(table: Table, step: Any) -> np.ndarray:
    """The step's labels, with -1 for a wholly empty row."""
    labels = step.assignments.labels
    return np.where(np.isnan(table.values).all(axis=1), -1, labels) if table.empty_cells else labels


def class_variances(table: Table, step: Any) -> np.ndarray:
    """(K, D): the model's variances, or for k-means those within each cluster."""
    if is_soft(step.parameters):
        return step.parameters.variances
    labels, means = step.assignments.labels, step.parameters.means
    squares = (table.values - means[labels]) ** 2
    sums = [np.bincount(labels, np.nan_to_num(column), len(means)) for column in squares.T]
    return np.transpose(sums) / np.maximum(step.assignments.cells, 1)
