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


def iterate(frames, parameters, matrices, shown):
    """All inferences under `parameters`, and the parameters after one M step. NaN is unobserved.

    `shown` takes a latent image to the part of it that the model's methods return.
    """
    classes, pixels = len(parameters.weights), frames[0].size
    psi = np.broadcast_to(parameters.post_variance, frames.shape[1:]).ravel()
    b = np.zeros(pixels) if parameters.pattern is None else parameters.pattern.ravel()
    mu = parameters.latent_means.reshape(classes, -1)
    phi = parameters.latent_pre_variances.reshape(classes, -1)
    priors = np.full((classes, len(matrices)), 1 / len(matrices))
    if parameters.priors is not None:
        priors = parameters.priors[..., ::-1, ::-1].reshape(classes, -1)
    size = len(frames), classes, len(matrices)
    joint = np.empty(size)
    z, z_variance = np.empty((2, *size, mu.shape[1]))
    tz, rest, after = np.zeros((3, *size, pixels))

    for j, c, t in np.ndindex(size):
        whole, seen = matrices[t], np.isfinite(frames[j].ravel())
        T, x, Phi, Psi = (
            whole[seen],
            (frames[j].ravel() - b)[seen],
            np.diag(phi[c]),
            np.diag(psi[seen]),
        )
        covariance = T @ Phi @ T.T + Psi  # equation 6
        joint[j, c, t] = multivariate_normal.logpdf(x, T @ mu[c], covariance)
        joint[j, c, t] += np.log(parameters.weights[c] * priors[c, t])
        if psi.all():  # section 3.2.2
            spread = inv(inv(Phi) + T.T @ inv(Psi) @ T)
            z[j, c, t] = spread @ (inv(Phi) @ mu[c] + T.T @ inv(Psi) @ x)
        else:  # its limit, by the matrix inversion lemma
            gain = Phi @ T.T @ inv(covariance)
            spread, z[j, c, t] = Phi - gain @ T @ Phi, mu[c] + gain @ (x - T @ mu[c])
        z_variance[j, c, t], tz[j, c, t] = np.diag(spread), whole @ z[j, c, t]
        rest[j, c, t, seen] = x - T @ z[j, c, t]
        after[j, c, t, seen] = rest[j, c, t, seen] ** 2 + np.diag(T @ spread @ T.T)  # 3.2.5

    evidence = logsumexp(joint, axis=(1, 2))
    posterior = np.exp(joint - evidence[:, None, None])

    def for_frames(values):
        return np.einsum("jct,jctn->jn", posterior, values)

    def for_classes(values):
        sums = np.einsum("jct,jctm->cm", posterior, values)
        return sums / posterior.sum(axis=(0, 2))[:, None]

    means, counts = for_classes(z), np.isfinite(frames).sum(axis=0).ravel()  # section 3.3
    nudge = for_frames(rest).sum(axis=0) / counts * (parameters.pattern is not None)
    post = for_frames(after).sum(axis=0) / counts - nudge**2
    return SimpleNamespace(
        log_likelihoods=evidence,
        posterior=posterior,
        latent_images=for_frames(z) @ shown.T,
        pre_noise=for_frames((z - mu[:, None]) ** 2 + z_variance) @ shown.T,  # section 3.2.3
        denoised=for_frames(tz).reshape(frames.shape),
        post_noise=for_frames(after).reshape(frames.shape) + 0 * frames,
        weights=posterior.sum(axis=(0, 2)) / len(frames),
        priors=posterior.sum(axis=0) / posterior.sum(axis=(0, 2))[:, None],
        means=means,
        pre_variances=for_classes((z - means[:, None]) ** 2 + z_variance),
        pattern=b + nudge,
        post_variance=post if np.ndim(parameters.post_variance) else post @ counts / counts.sum(),
    )
