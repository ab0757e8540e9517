"""Gaffney and Smyth's equations with dense matrices, from a model's public attributes."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import truncnorm

from emstudio.core.curves.parameters import TRANSFORMATIONS


class Cluster:
    """`level` is what amplitudes scale about."""

    def __init__(self, model, k, level):
        self.model, self.k, self.level = model, k, level
        self.noise = model.noise_variances_[k]
        s, r, self.u, self.v = (
            np.sqrt(model.prior_variances_[name][k]) if name in model.prior_variances_ else 0
            for name in TRANSFORMATIONS
        )
        self.priors = [
            truncnorm(-limit / sd, limit / sd, centre, sd) if sd else centre
            for sd, limit, centre in ((s, model.max_shift, 0), (r, 1, 1))
        ]

    def grid(self, count):
        """Shifts, scales and the logs of their weights."""
        axes = []
        for prior in self.priors:
            if isinstance(prior, int):
                axes.append((np.array([prior]), np.zeros(1)))
                continue
            edges = np.linspace(*prior.ppf([1e-9, 1 - 1e-9]), count + 1)
            middles = (edges[1:] + edges[:-1]) / 2
            axes.append((middles, prior.logpdf(middles) + np.log(edges[1] - edges[0])))
        (b, log_b), (a, log_a) = axes
        return np.repeat(b, len(a)), np.tile(a, len(b)), np.add.outer(log_b, log_a).ravel()

    def draws(self, count, rng):
        """Equation 7 averages over these."""
        b, a = (
            np.full(count, p) if isinstance(p, int) else p.rvs(count, random_state=rng)
            for p in self.priors
        )
        return b, a, np.full(count, -np.log(count))

    def moved(self, t, b, a):
        origin = self.model.time_origin_
        return origin + a[:, None] * (t - origin) - b[:, None]

    def given_times(self, t, y, b, a):
        """Equation 6 at each node, and the posterior's mean and covariance of (c, d)."""
        times = self.moved(t, b, a)
        f = self.model.shapes(times.ravel())[self.k].reshape(times.shape) - self.level
        design, prior = np.stack([f, np.ones_like(f)], axis=-1), np.diag([self.u**2, self.v**2])
        covariance = self.noise * np.eye(len(t)) + design @ prior @ design.mT
        misfit = (y - self.level - f)[..., None]
        solved = np.linalg.solve(covariance, np.concatenate([misfit, design @ prior], axis=-1))
        logs = -(misfit.mT @ solved)[:, 0, 0] / 2 - np.linalg.slogdet(2 * np.pi * covariance)[1] / 2
        gains = prior @ design.mT @ solved
        return logs, gains[..., 0] + (1, 0), prior - gains[..., 1:]


def log_joints(model, curve, level, nodes):
    """log αₖ p(y | k) for each cluster. `nodes` gives a cluster's shifts, scales and weights."""
    found = []
    for k, weight in enumerate(model.weights_):
        b, a, logs = nodes(cluster := Cluster(model, k, level))
        found.append(np.log(weight) + logsumexp(logs + cluster.given_times(*curve, b, a)[0]))
    return np.array(found)


def m_step(model, curves, level, k, count):
    """A polynomial cluster's new shape, weight, noise, and mean squares of b, a - 1, c - 1, d."""
    cluster, size = Cluster(model, k, level), model.degree + 1
    b, a, priors = cluster.grid(count)
    products, pulls, squares, points, total, spreads = 0, 0, 0, 0, 0, 0
    for t, y in curves:
        logs, mean, covariance = cluster.given_times(t, y, b, a)
        evidence = logsumexp(log_joints(model, (t, y), level, lambda c: c.grid(count)))
        w = model.weights_[k] * np.exp(priors + logs - evidence)
        (c, d), second = mean.T, covariance + mean[:, :, None] * mean[:, None, :]
        cc, cd, dd, y = second[:, 0, 0], second[:, 0, 1], second[:, 1, 1], y - level
        X = (cluster.moved(t, b, a)[..., None] / 5 - 1) ** np.arange(size)
        products += np.einsum("m,mjp,mjq->pq", w * cc, X, X)
        pulls += np.einsum("m,mjp,mj->p", w, X, c[:, None] * y - cd[:, None])
        squares += w @ (y @ y - 2 * d * y.sum() + len(y) * dd)
        points, total = points + w.sum() * len(y), total + w.sum()
        spreads += np.array([b**2, (a - 1) ** 2, cc - 2 * c + 1, dd]) @ w
    beta = np.linalg.solve(products, pulls)

    def shape(t):
        return level + np.polyval(beta[::-1], t / 5 - 1)

    return shape, total / len(curves), (squares - beta @ pulls) / points, spreads / total
