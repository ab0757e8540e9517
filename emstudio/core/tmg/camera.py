"""Telling what is fixed to the camera from what moves.

Anything fixed pulls every shift to zero, and EM stays there. So a second start places the frames
with their average over time taken off, which removes all that is fixed.
"""

import numpy as np
from scipy import ndimage

from emstudio.core.tmg.frames import Camera, FrameSet
from emstudio.core.tmg.parameters import Parameters

#: A pixel whose Ψ is this many times a usual pixel's whole variance is not used for placing.
BLIND = 2.5
#: Such pixels are taken for the rim of an obstruction if that would hide less than this share.
MOST_HIDDEN = 0.5


def everything_fixed(frames: FrameSet) -> Camera:
    sums = sum(frames.frame(index).astype(float) for index in frames.usable)
    counts = sum(frames.seen(index).astype(float) for index in frames.usable)
    return Camera(np.asarray(sums / np.maximum(counts, 1)), 1.0)


def camera_of(summary: Parameters) -> Camera:
    post, blind = summary.post_variance, None
    if np.ndim(post):
        usual = np.quantile(post, 0.3) + np.median(summary.pre_variances[summary.weights > 0])
        blind = post > BLIND * usual
        # Ψ is small where an obstruction looks like the scene, or has got into the mean.
        closed = ndimage.binary_fill_holes(blind | ndimage.binary_closing(blind, iterations=2))
        if 0 < closed.mean() < MOST_HIDDEN:
            post, blind = np.maximum(post, closed * np.quantile(post[blind], 0.75)), closed
    return Camera(summary.pattern, post, blind)
