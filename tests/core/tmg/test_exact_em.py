from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from emstudio import TransformedMixture, load
from emstudio.core.tmg.inference import Inference
from tests.core.tmg import dense
from tests.stacks import drifting

GEOMETRIES = {
    "every shift with wrap-around": ("wrap", None, (2, 2)),
    "some shifts with wrap-around": ("wrap", (1, 1), (1, 1)),
    "a window": ("window", (1, 2), (1, 2)),
}


def tiny_frames(noise, holes):
    """Frames of 4 x 5. Little noise gives peaked posteriors and much gives broad ones."""
    rng = np.random.default_rng(1)
    scenes = rng.normal(size=(2, 6, 7))
    frames = np.array([scenes[j % 2, j % 3 :, j // 4 :][:4, :5] for j in range(12)])
    frames = 40 + 7 * (frames + rng.normal(0, noise, frames.shape))
    if holes:
        frames[:7][rng.random((7, 4, 5)) < 0.15] = np.nan
    return frames


@pytest.mark.parametrize("geometry", GEOMETRIES)
@pytest.mark.parametrize(
    ("post_noise", "init", "noise", "holes", "precision"),
    [
        ("scalar", "random", 1.0, False, "double"),
        ("scalar", "auto", 0.3, False, "double"),
        ("none", "random", 1.0, False, "double"),
        ("scalar", "random", 1.0, True, "double"),
        ("scalar", "auto", 0.3, True, "single"),
        ("scalar", "random", 1.0, False, "single"),
    ],
)
def test_one_iteration_and_every_inference_match_dense_matrices(
    geometry, post_noise, init, noise, holes, precision
):
    boundary, max_shift, limit = GEOMETRIES[geometry]
    frames = tiny_frames(noise, holes)
    model = TransformedMixture(
        2, max_shift, boundary, post_noise,
        regularize=False, init=init, precision=precision, tol=0, random_state=0,
    )  # fmt: skip
    steps = model.iterate(frames)
    before = next(steps)
    expected = dense.iterate(frames, before.parameters, limit, boundary == "wrap")
    close = {"rtol": 1e-9, "atol": 1e-9} if precision == "double" else {"rtol": 2e-4, "atol": 2e-4}

    assert_allclose(before.objective, expected.log_likelihoods.mean(), **close)
    assert_allclose(model.score_samples(frames), expected.log_likelihoods, **close)
    assert_allclose(model.predict_proba(frames), expected.posterior.sum(axis=2), **close)
    assert_array_equal(model.shifts_, expected.shifts)
    assert_allclose(model.transform(frames), expected.latent_images, **close)
    assert_allclose(model.denoise(frames), expected.denoised, **close)
    posterior = Inference(before.parameters, frames).posterior(3)
    assert_allclose(posterior.reshape(2, -1), expected.posterior[3], atol=2e-4)

    after = next(steps).parameters
    assert_allclose(after.weights, expected.weights, **close)
    assert_allclose(after.latent_means, expected.means, **close)
    assert_allclose(after.latent_pre_variances, expected.pre_variances, **close)
    assert_allclose(after.post_variance, expected.post_variance, **close)


@given(
    seed=st.integers(0, 999),
    n_classes=st.integers(1, 3),
    shape=st.tuples(st.integers(3, 20), st.integers(4, 20)),
    snr=st.sampled_from([0.05, 1, 100]),
    boundary=st.sampled_from(["window", "wrap"]),
    post_noise=st.sampled_from(["scalar", "none"]),
    init=st.sampled_from(["auto", "random"]),
)
def test_the_likelihood_never_falls(seed, n_classes, shape, snr, boundary, post_noise, init):
    frames, _ = drifting(snr, 12, shape, reach=2, seed=seed)
    model = TransformedMixture(
        n_classes, None, boundary, post_noise,
        regularize=False, init=init, max_iter=15, tol=0, precision="double", random_state=seed,
    )  # fmt: skip
    objectives = [step.objective for step in model.iterate(frames)]
    assert len(objectives) == 15
    assert np.diff(objectives).min() > -1e-7


@pytest.mark.parametrize("name", ["pc12-unreg.tif", "sima_two_photon.tif"])
@pytest.mark.parametrize("boundary", ["window", "wrap"])
def test_the_likelihood_never_falls_on_real_frames_in_single_precision(public_data, name, boundary):
    frames = load(public_data(f"real/{name}")).values
    model = TransformedMixture(boundary=boundary, regularize=False, tol=0)
    objectives = [step.objective for step in islice(model.iterate(frames), 40)]
    assert np.diff(objectives).min() > -1e-9 * abs(objectives[-1])


def test_a_mean_that_lies_anywhere_on_the_torus_ends_centred_and_as_likely():
    frames, _ = drifting(snr=5, count=31)
    model = TransformedMixture(boundary="wrap", regularize=False, max_iter=3, tol=0).fit(frames)
    step, images = model.step_, ("latent_means", "latent_pre_variances")
    rolled = {name: np.roll(getattr(step.parameters, name), (15, -9), (1, 2)) for name in images}
    astray = replace(step, parameters=replace(step.parameters, **rolled))
    *_, in_place = model.iterate(frames, resume=step)
    first, *_, last = model.iterate(frames, resume=astray)
    assert np.median(first.assignments.shifts[:, 1]) == 9
    assert_array_equal(last.assignments.shifts, in_place.assignments.shifts)
    assert last.objective == pytest.approx(in_place.objective)
