import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage.color import rgb2lab
from skimage.measure import label as label_pieces

from emstudio import MeanShift, MeanShiftSegmentation, load

TRUTH = np.pad(np.ones((20, 30), int), ((12, 16), (25, 17)))
NOISE = np.random.default_rng(0).normal(size=TRUTH.shape)
PLAIN = {"min_size": 0, "min_contrast": 0}


@pytest.mark.parametrize("colour", [False, True])
def test_it_is_mean_shift_on_position_and_value(colour):
    image = load("sample:portrait").values[::8, ::6]
    image, values = (image, rgb2lab(image)) if colour else (image[..., 1], image[..., 1:2])
    model = MeanShiftSegmentation(15, 5, algorithm="exact", **PLAIN).fit(image)
    places = np.indices(image.shape[:2]).transpose(1, 2, 0)
    rows = np.dstack([places * 3, values]).reshape(places.size // 2, -1)
    table = MeanShift(15, algorithm="exact").fit(rows)
    scale = [3, 3] + [1] * values.shape[2]
    reached = (model.cluster_centers_ * scale)[model.labels_.ravel()]
    assert_allclose(reached, table.cluster_centers_[table.labels_], atol=1e-5)
    assert_allclose(model.path((3, 7))[-1] * scale, reached[3 * image.shape[1] + 7], atol=1e-4)


@pytest.mark.parametrize(
    "image",
    [
        TRUTH.astype(bool),
        (1000 * TRUTH + 100 * NOISE + 30000).astype(np.uint16),
        1e-20 * (TRUTH + 0.1 * NOISE),
        np.array([[200, 30, 30], [30, 130, 30]], np.uint8)[TRUTH],
        np.dstack([NOISE / 10, TRUTH]),
    ],
)
def test_the_defaults_find_a_patch_on_its_background(image):
    model = MeanShiftSegmentation().fit(image)
    assert_array_equal(model.labels_, TRUTH)
    assert model.filtered_.shape == image.shape
    means = [image[k == TRUTH].mean(axis=0) for k in (0, 1)]
    assert_allclose(model.filtered_[[0, 20], [0, 40]], means, atol=0.04 * np.ptp(means))


def test_colours_mean_the_same_in_bytes_and_floats_and_beside_a_bad_pixel():
    dark = load("sample:portrait").values[::4, ::4] // 3
    spoilt = dark / 255
    spoilt[0, 0] = -999, 1e4, 0
    first, *others = (MeanShiftSegmentation(3).fit(image) for image in (dark, 1.0 * dark, spoilt))
    for other in others:
        assert np.mean(other.labels_ == first.labels_) > 0.99


def test_tiny_pieces_join_the_neighbour_most_like_them():
    image = 100.0 * TRUTH
    image[11:13, 30:32], image[2, 2] = 70, 1000  # on the border, and in the background
    kept = MeanShiftSegmentation(3, 8, **PLAIN).fit(image).labels_
    assert np.bincount(label_pieces(kept + 1).ravel())[1:].min() == 1
    merged = MeanShiftSegmentation(3, 8, min_size=5).fit(image).labels_
    assert_array_equal(merged, (image >= 70) & (image <= 100))


def test_pixels_without_a_value_are_left_out():
    image = np.where(NOISE > 1.5, np.nan, TRUTH)
    model = MeanShiftSegmentation().fit(image)
    assert_array_equal(model.labels_, np.where(NOISE > 1.5, -1, TRUTH))
    assert_array_equal(np.isnan(model.filtered_), NOISE > 1.5)


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (70, 70), (9, 9, 3)])
def test_a_flat_picture_is_one_segment(shape):
    model = MeanShiftSegmentation(**PLAIN).fit(np.full(shape, 7.0))
    assert not model.labels_.any()
    assert_allclose(model.filtered_, 7, rtol=1e-4)


@pytest.mark.parametrize("image", [np.ones(5), np.full((4, 4), np.nan), np.ones((2, 2), complex)])
def test_what_is_no_picture_is_refused(image):
    with pytest.raises(ValueError, match="picture"):
        MeanShiftSegmentation().fit(image)
