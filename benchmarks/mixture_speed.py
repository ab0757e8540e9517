"""An iteration of k-means and of Gaussian mixtures, beside scikit-learn's from the same start."""

import warnings
from functools import partial

import numpy as np
from sklearn import cluster, datasets, mixture
from sklearn.exceptions import ConvergenceWarning

import emstudio
from benchmarks.timing import interleaved

ROUNDS = 5


def blobs(n_rows, n_columns, count):
    """Simulated clusters that overlap, so that no fit ends early."""
    rng = np.random.default_rng(0)
    centres = rng.normal(size=(count, n_columns)) * 3 / np.sqrt(n_columns)
    return centres[rng.integers(count, size=n_rows)] + rng.normal(size=(n_rows, n_columns))


def gaussians(home, rows, count, iterations):
    return home.GaussianMixture(
        count,
        weights_init=np.full(count, 1 / count),
        means_init=rows[:count],
        precisions_init=np.array([np.eye(rows.shape[1]) / rows.var()] * count),
        init_params="random_from_data",  # or scikit-learn would run k-means for nothing
        reg_covar=1e-6,
        tol=0,
        max_iter=iterations,
    ).fit(rows)


def k_means(home, rows, count, iterations):
    home = cluster if home is mixture else home
    return home.KMeans(count, init=rows[:count], n_init=1, tol=0, max_iter=iterations).fit(rows)


def report():
    warnings.simplefilter("ignore", ConvergenceWarning)
    print("| case | ours, ms | scikit-learn, ms | ratio | of whole fits | means differ by |")
    print("| --- | --- | --- | --- | --- | --- |")
    for title, fit, rows, count, iterations in [
        ("mixture of 8, 1,000,000 x 2", gaussians, blobs(10**6, 2, 8), 8, 10),
        ("mixture of 16, 100,000 x 16", gaussians, blobs(10**5, 16, 16), 16, 10),
        ("mixture of 10, digits", gaussians, datasets.load_digits().data, 10, 20),
        ("k-means of 8, 1,000,000 x 2", k_means, blobs(10**6, 2, 8), 8, 50),
    ]:
        homes = emstudio, mixture
        jobs = {(h, n): partial(fit, h, rows, count, n) for n in (1, iterations) for h in homes}
        models = [jobs[home, iterations]() for home in homes]
        assert [model.n_iter_ for model in models] == [iterations] * 2
        means = [m.means_ if fit is gaussians else m.cluster_centers_ for m in models]
        assert np.allclose(*means, atol=1e-6)
        seconds = interleaved(jobs, ROUNDS)
        ours, theirs = ((seconds[h, iterations] - seconds[h, 1]) / (iterations - 1) for h in homes)
        whole = np.median(seconds[mixture, iterations] / seconds[emstudio, iterations])
        print(
            f"| {title} | {1e3 * np.median(ours):.1f} | {1e3 * np.median(theirs):.1f} "
            f"| {np.median(theirs / ours):.1f}x | {whole:.1f}x "
            f"| {np.abs(means[0] - means[1]).max():.0e} |",
            flush=True,
        )
