"""The values that are shown as black and as white."""

import math
from collections.abc import Iterable

import numpy as np

from emstudio.data.pixels import RGB
from emstudio.data.table import Table

#: The percentage of pixels that saturate at each end, unless the user says otherwise.
CLIP = 0.2
SAMPLE = 2**16


def grey_levels(images: Iterable[np.ndarray], clip: float = CLIP) -> tuple[float, float]:
    """A common (low, high) with low < high, even for constant images or those without values."""
    samples = [np.empty(0)]
    for image in images:
        stride = math.ceil(math.sqrt(image.size / SAMPLE)) if clip else 1
        samples.append(image[::stride, ::stride].ravel())
    values = np.concatenate(samples)
    values = values[np.isfinite(values)]
    if not values.size:
        return 0.0, 1.0
    for share in (clip, 0):  # a few bright spots on a flat ground would be clipped away
        low, high = np.percentile(values, [share, 100 - share])
        if high - low > 1e-12 * abs(high):
            return float(low), float(high)
    pad = abs(high) / 2 or 0.5
    return float(high - pad), float(high + pad)


def colour_picture(table: Table, values: np.ndarray | None = None) -> np.ndarray | None:
    """RGB bytes of the table's pixels, or of other values on their scale, if it is in colour."""
    if table.column_names != RGB:
        return None
    low, high = (0, 255) if table.values.dtype == np.uint8 else grey_levels([table.values], clip=0)
    values = (table.values if values is None else values).astype(np.float32)
    shares = np.nan_to_num((values - low) / (high - low)).clip(0, 1)
    return (255 * shares).round().astype(np.uint8).reshape(*table.picture_shape, 3)
