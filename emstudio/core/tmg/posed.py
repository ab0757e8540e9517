"""Frames at one pose each, whose shift may lie between pixels."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from emstudio.core.lanes import compiled, inlined
from emstudio.core.tmg.frames import FrameSet
from emstudio.core.tmg.parameters import Parameters
from emstudio.core.tmg.scores import PREDICTED, REACH, SEEN, WR, WW, WWRR, Scores, W

#: Lanczos's kernel reaches this many pixels each way, and a shift may pass the limit by one more.
LOBES = 3
EDGE = LOBES + 1
#: The frames are summed in this many parts, however many threads there are.
PARTS = 4


@compiled
def taps(offset: float, slope: bool) -> tuple[int, np.ndarray]:
    """The first pixel that counts at an offset, and the weights for the value or its derivative."""
    whole = math.floor(offset)
    if offset == whole and not slope:
        return whole, np.ones(1)
    weights, nudge = np.zeros(2 * LOBES), 1e-4 if slope else 0.0
    for side in (1, -1):
        total, row = 0.0, np.empty(2 * LOBES)
        for k in range(2 * LOBES):
            angle = math.pi * (offset - whole + side * nudge - (k + 1 - LOBES))
            row[k] = LOBES * math.sin(angle) * math.sin(angle / LOBES) / angle**2 if angle else 1.0
            total += row[k]
        for k in range(2 * LOBES):
            weights[k] += row[k] / total * (side / (2 * nudge) if slope else 0.5)
    return whole + 1 - LOBES, weights


@dataclass(frozen=True)
class Sighting:
    """A frame beside what the model makes of it."""

    values: np.ndarray  # less any pattern
    predicted: np.ndarray
    precisions: np.ndarray  # 0 in a hole

    @property
    def residual(self) -> np.ndarray:
        return self.values - self.predicted

    def log_likelihood(self) -> float:
        logs = np.log(np.where(self.precisions > 0, self.precisions / (2 * np.pi), 1))
        return float(np.sum(logs - self.precisions * self.residual**2)) / 2

    def match(self, trusted: np.ndarray | bool) -> float:
        """Lin's concordance: 1 if the two are equal, and near 0 for noise, a blank or a glare."""
        weights = self.precisions * trusted
        if not (total := weights.sum()):
            return 0.0
        level = np.sum(weights * self.predicted) / total
        values, predicted = self.values - level, self.predicted - level
        spread = np.sum(weights * (values**2 + predicted**2))
        return float(2 * np.sum(weights * values * predicted) / spread) if spread else 0.0


class Posed:
    """A model in standard units, ready to be laid over frames. A pose is (dy, dx, warp)."""

    def __init__(self, frames: FrameSet, model: Parameters) -> None:
        self.frames, self._grid, zeros = frames, frames.grid, np.zeros(frames.grid.frame_shape)
        self._post = zeros + model.post_variance
        self._pattern = zeros if model.pattern is None else zeros + model.pattern
        self._means, self._pre = (self._grid.padded(a, EDGE) for a in model.warped())

    def mean(self, label: int, pose: np.ndarray, slope: int | None = None) -> np.ndarray:
        """Tμ; or its derivative by the offset along the axis `slope`."""
        return self._mean(*self._place(label, pose), slope)

    def sight(self, index: int, label: int, pose: np.ndarray) -> Sighting:
        (c, corner), (height, width) = self._place(label, pose), self._grid.frame_shape
        top, left = map(round, corner)
        variances = self._pre[c, top : top + height, left : left + width] + self._post
        values = self.frames.frame(index) - self._pattern
        return Sighting(values, self._mean(c, corner), self.frames.seen(index) / variances)

    def scores(self, members: np.ndarray, labels: np.ndarray, poses: np.ndarray) -> Scores:
        grid, frames = self._grid, self.frames
        warped, corners = self._place(labels, poses)

        def add(part: np.ndarray) -> list[np.ndarray]:
            latent, camera = (
                np.zeros((len(self._means), 5, *self._means.shape[1:])),
                np.zeros((6, *grid.frame_shape)),
            )
            for index, c, corner in zip(members[part], warped[part], corners[part], strict=True):
                frames.workers.check()
                model = self._means[c], self._pre[c], self._post, self._pattern
                _add_frame(
                    frames.frame(index), frames.seen(index), *model, corner, latent[c], camera
                )
            return [latent, camera]

        parts = np.array_split(np.arange(len(members)), max(min(PARTS, len(members) // 16), 1))
        latent, camera = frames.workers.sum(add, parts)
        sizes = np.bincount(warped, minlength=len(self._means))
        return Scores.pulled(grid, sizes, grid.folded(latent.swapaxes(0, 1), EDGE), camera)

    def _mean(self, c: int, corner: np.ndarray, slope: int | None = None) -> np.ndarray:
        (top, down), (left, across) = (taps(corner[axis], slope == axis) for axis in (0, 1))
        out = np.zeros(self._grid.frame_shape)
        _slide(self._means[c], top, left, down, across, out)
        return out

    def _place(self, labels: Any, poses: np.ndarray) -> tuple[Any, np.ndarray]:
        """The warped class, and where a frame's first pixel lies on its padded canvas."""
        grid, shifts = self._grid, poses[..., :2]
        whole = np.rint(shifts)
        warped = labels * grid.n_warps + poses[..., 2].astype(int)
        return warped, grid.offsets(whole) + (whole - shifts) + EDGE


@compiled
def _add_frame(
    frame: np.ndarray,
    seen: np.ndarray,
    means: np.ndarray,
    pre: np.ndarray,
    post: np.ndarray,
    pattern: np.ndarray,
    corner: np.ndarray,
    latent: np.ndarray,
    camera: np.ndarray,
) -> None:
    """Variances are read and summed at the nearest whole offset."""
    (top, down), (left, across) = taps(corner[0], False), taps(corner[1], False)
    row, column, (height, width) = round(corner[0]), round(corner[1]), frame.shape
    predicted, terms = np.zeros(frame.shape), np.empty((4, height, width))
    _slide(means, top, left, down, across, predicted)
    for y in range(height):
        w, pull, phi = terms[W, y], terms[WR, y], pre[row + y, column:]
        for x in range(width):
            w[x] = seen[y, x] / (phi[x] + post[y, x])
        for x in range(width):
            pull[x] = w[x] * (frame[y, x] - pattern[y, x] - predicted[y, x])
        for x in range(width):
            terms[WWRR, y, x], terms[WW, y, x] = pull[x] * pull[x], w[x] * w[x]
        for layer in range(4):
            _add_times(camera[layer, y], 1.0, terms[layer, y])
            if layer != WR:
                _add_times(latent[layer, row + y, column : column + width], 1.0, terms[layer, y])
        _add_times(camera[SEEN, y], 1.0, seen[y])
        _add_times(camera[PREDICTED, y], 1.0, predicted[y])
    _spread(terms[WR], top, left, down, across, latent[WR])
    down, across = np.abs(down) / np.abs(down).sum(), np.abs(across) / np.abs(across).sum()
    _spread(terms[W], top, left, down, across, latent[REACH])


@compiled
def _slide(
    canvas: np.ndarray, top: int, left: int, down: np.ndarray, across: np.ndarray, out: np.ndarray
) -> None:
    line = np.empty(out.shape[1] + len(across) - 1)
    for y in range(len(out)):
        line[:] = 0
        for k, tap in enumerate(down):
            _add_times(line, tap, canvas[top + y + k, left:])
        for k, tap in enumerate(across):
            _add_times(out[y], tap, line[k:])


@compiled
def _spread(
    image: np.ndarray, top: int, left: int, down: np.ndarray, across: np.ndarray, canvas: np.ndarray
) -> None:
    """The transpose of `_slide`."""
    line = np.empty(image.shape[1] + len(across) - 1)
    for y in range(len(image)):
        line[:] = 0
        for k, tap in enumerate(across):
            _add_times(line[k : k + image.shape[1]], tap, image[y])
        for k, tap in enumerate(down):
            _add_times(canvas[top + y + k, left : left + len(line)], tap, line)


@inlined
def _add_times(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for x in range(len(target)):
        target[x] += factor * source[x]
