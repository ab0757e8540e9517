"""The simpler ways to combine frames, which the paper's figure 2 sets beside EM."""

import numpy as np

from emstudio.core.parallel import Workers
from emstudio.core.tmg.grid import ShiftGrid, translate


def correlation_shifts(
    frames: np.ndarray, members: np.ndarray, grid: ShiftGrid, workers: Workers
) -> np.ndarray:
    """The shift at which each of the frames `members` best correlates with the first of them.

    Frames are mean-normalised. The search reaches twice as far as the model's, since the first
    frame may lie at one end of the range.
    """
    grid = ShiftGrid.of(grid.frame_shape, (2 * grid.limit[0], 2 * grid.limit[1]), grid.wrap)

    def spectrum(index: int) -> np.ndarray:
        frame = frames[index].astype(float)
        seen = np.isfinite(frame)
        return grid.spectrum(
            np.where(seen, frame - frame[seen].mean(), 0) if seen.any() else 0.0 * seen
        )

    reference = spectrum(members[0]).conj()
    dy, dx = np.ix_(grid.shifts_along(0), grid.shifts_along(1))

    def best(index: int) -> tuple[int, int]:
        scores = grid.image(spectrum(index) * reference)[dy, dx]
        if not scores.any():
            return 0, 0
        row, column = np.unravel_index(scores.argmax(), scores.shape)
        return dy[row, 0], dx[0, column]

    return np.array(list(workers.map(best, members)))


def aligned_average(
    frames: np.ndarray, members: np.ndarray, shifts: np.ndarray, wrap: bool, workers: Workers
) -> np.ndarray:
    """The plain average of the frames `members` moved back by `shifts`; NaN where none reaches."""
    total, count = np.zeros((2, *frames.shape[1:]))
    for index, shift in zip(members, shifts, strict=True):
        workers.check()
        moved = translate(frames[index].astype(float), -shift, wrap, np.nan)
        seen = np.isfinite(moved)
        np.add(total, moved, total, where=seen)
        count += seen
    return np.divide(total, count, np.full_like(total, np.nan), where=count > 0)
