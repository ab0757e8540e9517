"""The transformed mixture with dense matrices, straight from section 3 of Frey and Jojic."""

from itertools import product
from types import SimpleNamespace

import numpy as np
from scipy.linalg import inv
from scipy.special import logsumexp
from scipy.stats import multivariate_normal


def shift_matrices(shape, limit, wrap):
    """{(dy, dx): T}, where T takes a latent image to a frame with its content down and right."""
    margin = np.zeros(2, int) if wrap else np.array(limit)
    latent = shape + 2 * margin
    ranges = [
        range(-m, m + 1)[-n:] if wrap else range(-m, m + 1)
        for m, n in zip(limit, shape, strict=True)
    ]
    matrices = {}
    for shift in product(*ranges):
        matrix = np.zeros((*shape, *latent))
        for pixel in np.ndindex(*shape):
            matrix[(*pixel, *((pixel + margin - shift) % latent))] = 1
        matrices[shift] = matrix.reshape(np.prod(shape), -1)
    return matrices


def iterate(frames, parameters, limit, wrap):
    """All inferences under `parameters`, and the parameters after one M step. NaN is unobserved."""
    matrices = shift_matrices(frames.shape[1:], limit, wrap)
    psi, classes = parameters.post_variance, len(parameters.weights)
    mu = parameters.latent_means.reshape(classes, -1)
    phi = parameters.latent_pre_variances.reshape(classes, -1)
    size = len(frames), classes, len(matrices)
    joint, after = np.empty(size), np.empty(size)
    z, z_variance = np.empty((2, *size, mu.shape[1]))
    tz = np.empty((*size, frames[0].size))

    for j, c, t in np.ndindex(size):
        whole, seen = list(matrices.values())[t], np.isfinite(frames[j].ravel())
        T, x, Phi = whole[seen], frames[j].ravel()[seen], np.diag(phi[c])
        covariance = T @ Phi @ T.T + psi * np.eye(len(x))  # equation 6
        joint[j, c, t] = multivariate_normal.logpdf(x, T @ mu[c], covariance)
        joint[j, c, t] += np.log(parameters.weights[c] / len(matrices))
        if psi > 0:  # section 3.2.2
            spread = inv(inv(Phi) + T.T @ T / psi)
            z[j, c, t] = spread @ (inv(Phi) @ mu[c] + T.T @ x / psi)
        else:  # its limit, by the matrix inversion lemma
            gain = Phi @ T.T @ inv(covariance)
            spread, z[j, c, t] = Phi - gain @ T @ Phi, mu[c] + gain @ (x - T @ mu[c])
        z_variance[j, c, t], tz[j, c, t] = np.diag(spread), whole @ z[j, c, t]
        after[j, c, t] = np.sum((x - T @ z[j, c, t]) ** 2) + np.trace(T @ spread @ T.T)  # 3.2.5

    evidence = logsumexp(joint, axis=(1, 2))
    posterior = np.exp(joint - evidence[:, None, None])
    sizes = posterior.sum(axis=(0, 2))[:, None]
    means = np.einsum("jct,jctm->cm", posterior, z) / sizes  # section 3.3
    before = (z - means[:, None]) ** 2 + z_variance  # section 3.2.3
    labels = posterior.sum(axis=2).argmax(axis=1)
    unshifted = matrices[0, 0]
    return SimpleNamespace(
        log_likelihoods=evidence,
        posterior=posterior,
        shifts=np.array(list(matrices))[posterior[np.arange(len(frames)), labels].argmax(axis=1)],
        latent_images=(np.einsum("jct,jctm->jm", posterior, z) @ unshifted.T).reshape(frames.shape),
        denoised=np.einsum("jct,jctn->jn", posterior, tz).reshape(frames.shape),
        weights=sizes[:, 0] / len(frames),
        means=means.reshape(parameters.latent_means.shape),
        pre_variances=(np.einsum("jct,jctm->cm", posterior, before) / sizes).reshape(
            parameters.latent_means.shape
        ),
        post_variance=np.sum(posterior * after) / np.isfinite(frames).sum(),
    )
