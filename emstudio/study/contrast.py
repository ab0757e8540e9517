"""The values that are shown as black and as white."""

import math
from collections.abc import Iterable

import numpy as np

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
