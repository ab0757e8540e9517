"""The paper's exact M step (section 3.3), for shifts and one variance after the shift.

The paper prints its updates without the weights P(c | x). Here each frame is weighted by them, and
μ and Φ are divided by their sum.
"""

import numpy as np

from emstudio.core.tmg.expectation import Moments
from emstudio.core.tmg.parameters import Parameters

#: A class that holds less than this share of one frame is empty.
EMPTY = 1e-6


def class_weights(moments: Moments) -> np.ndarray:
    """π, with exactly 0 for an empty class."""
    sizes = np.where(moments.class_sizes > EMPTY, moments.class_sizes, 0)
    return sizes / sizes.sum()


def maximize_exactly(old: Parameters, moments: Moments, floor: float) -> Parameters:
    """The parameters that maximise Q, with the latent image z among the hidden variables.

    Where a frame sees a latent pixel, z has the mean μ + gain (x - μ) and the variance gain ψ
    (section 3.2.2), with gain = φ / (φ + ψ). Where it does not, z keeps its prior.
    No variance goes below `floor`.
    """
    means, pre, post = old.latent_means, old.latent_pre_variances, old.post_variance
    sizes = np.maximum(moments.class_sizes, EMPTY)[:, None, None]
    gain = pre / (pre + post)
    residuals = moments.squared_residuals(means)
    spread = moments.coverage * gain * post

    move = gain * (moments.first - moments.coverage * means) / sizes
    unseen = (sizes - moments.coverage) * pre
    new_pre = (gain**2 * residuals + spread + unseen) / sizes - move**2  # section 3.2.3
    new_post = ((1 - gain) ** 2 * residuals + spread).sum() / moments.coverage.sum()  # 3.2.5
    return Parameters(
        old.grid,
        class_weights(moments),
        means + move,
        np.maximum(new_pre, floor),
        max(float(new_post), floor) if post > 0 else 0.0,
    )
