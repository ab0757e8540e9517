"""Is it detail or aligned noise? Two halves of the frames are fitted apart, and compared."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from emstudio.base.lazy import mapped, taken
from emstudio.core.parallel import Workers
from emstudio.data.datasets import Stack
from emstudio.study.run import fit_quietly
from emstudio.study.tmg.declaration import TMG

#: The usual limit of resolution: where the correlation falls below this.
THRESHOLD = 1 / 7
FEWEST = 4


@dataclass(frozen=True)
class RingCorrelation:
    frequencies: np.ndarray  # in cycles a pixel
    correlations: np.ndarray

    @property
    def finest(self) -> float | None:
        """The period in pixels at which it first falls below the threshold, if it does."""
        low = self.frequencies[self.correlations < THRESHOLD]
        return 1 / float(low[0]) if len(low) else None


def _without_camera(model: Any, frames: np.ndarray) -> np.ndarray:
    if model.pattern is not None:
        frames = frames - model.pattern
    if (camera := model.placing.camera) is not None and camera.blind is not None:
        frames = np.where(camera.blind, np.nan, frames)
    return frames


def compare_halves(
    stack: Stack, settings: Mapping[str, Any], members: np.ndarray, workers: Workers
) -> RingCorrelation:
    """Neither half's fit sees the other's frames, so only what is real can be in both means."""
    TMG.load()
    from emstudio.core.tmg.baselines import aligned_average, ring_correlation

    if len(members) < FEWEST:
        raise ValueError(f"Two halves need at least {FEWEST} frames.")
    one_class, means = {**settings, "n_components": 1}, []
    for half in (members[::2], members[1::2]):
        frames = taken(stack.grey_frames, half)
        model = fit_quietly(TMG, Stack(name=stack.name, values=frames), one_class, workers)
        fitted, poses = model.step_.parameters, model.step_.assignments.poses
        frames = mapped(frames, partial(_without_camera, fitted))
        means.append(aligned_average(frames, np.arange(len(half)), poses, fitted.grid, workers))
    if fitted.grid.warps is not None:  # the two means may be turned against each other
        means[0] = model.align(means[0][None], fill=np.nan)[0]
    return RingCorrelation(*ring_correlation(*means))
