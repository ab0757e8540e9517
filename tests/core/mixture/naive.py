"""EM for a Gaussian mixture straight from the equations, one row at a time."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import multivariate_normal


def expect(rows, weights, means, covariances):
    """log p(x), the responsibilities, and E[x] and Cov[x] given the row and the component."""
    count, width = means.shape
    joint = np.zeros((len(rows), count))
    filled, doubt = np.zeros((len(rows), count, width)), np.zeros((len(rows), count, width, width))
    for n, row in enumerate(rows):
        seen, unseen = ~np.isnan(row), np.isnan(row)
        for k, (mean, covariance) in enumerate(zip(means, covariances, strict=True)):
            within, across = covariance[np.ix_(seen, seen)], covariance[np.ix_(unseen, seen)]
            joint[n, k] = np.log(weights[k]) + multivariate_normal.logpdf(
                row[seen], mean[seen], within
            )
            slope = across @ np.linalg.inv(within)
            filled[n, k] = row
            filled[n, k, unseen] = mean[unseen] + slope @ (row[seen] - mean[seen])
            block = np.ix_(unseen, unseen)
            doubt[n, k][block] = covariance[block] - slope @ across.T
    densities = logsumexp(joint, axis=1)
    return densities, np.exp(joint - densities[:, None]), filled, doubt


def iterate(rows, weights, means, covariances, form="full", held_means=()):
    _, shares, filled, doubt = expect(rows, weights, means, covariances)
    counts, eye = shares.sum(axis=0), np.eye(means.shape[1])
    new = np.einsum("nk,nki->ki", shares, filled) / counts[:, None]
    new[list(held_means)] = means[list(held_means)]
    squares = np.einsum("nki,nkj->nkij", filled - new, filled - new) + doubt
    full = np.einsum("nk,nkij->kij", shares, squares) / counts[:, None, None]
    forms = {
        "full": full,
        "diag": full * eye,
        "spherical": np.array([np.trace(one) / len(eye) * eye for one in full]),
        "tied": np.array([np.average(full, axis=0, weights=counts)] * len(counts)),
    }
    return counts / counts.sum(), new, forms[form]


def parameters_of(model):
    """A fitted model's weights, means and covariance matrices."""
    count, width = model.means_.shape
    own, eye = model.covariances_, np.eye(width)
    matrices = {
        "full": lambda: own,
        "diag": lambda: own[:, None, :] * eye,
        "spherical": lambda: own[:, None, None] * eye,
        "tied": lambda: np.array([own] * count),
    }
    return model.weights_, model.means_, matrices[model.covariance_type]()
