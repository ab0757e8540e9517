"""A filter that makes smooth noise white.

The model takes the noise of each pixel as independent evidence. Clutter, shading and flicker are
nothing like that: one bright patch would count a thousand times over, and the most likely classes
would sort the backgrounds instead of the objects. Filtered frames meet the model's assumption.
"""

from dataclasses import dataclass

import numpy as np

from emstudio.core.tmg.rings import Rings

#: Detail finer than this, in cycles per pixel, passes as it is. Full whitening would lift the
#: finest detail, where the marks of the sensor and of compression are.
PASS_BAND = 0.12
#: The filter is used when it would remove at least this share of the unexplained variance,
SHARE_OF_NOISE = 0.02
#: if that also amounts to this share of the variance that the means explain,
SHARE_OF_SIGNAL = 0.2
#: counting only rings with this many times the power at the edge of the pass band.
EXCESS = 4.0


@dataclass(frozen=True, eq=False)
class Whitening:
    rings: Rings
    gains: np.ndarray  # one for each ring

    @classmethod
    def for_residuals(cls, rings: Rings, powers: np.ndarray, signal: float) -> "Whitening | None":
        """The filter for residuals with `powers` (frames, rings), or None if they need none."""
        power, radii = np.median(powers, axis=0), rings.average(rings.radius)
        edge = (radii >= PASS_BAND) & (radii < 1.5 * PASS_BAND)
        if not edge.any() or not power[edge].all():
            return None
        floor = np.average(power[edge], weights=rings.freedom[edge])
        power_kept = np.where(radii < PASS_BAND, np.minimum(power, floor), power)
        excess = np.where(power > EXCESS * power_kept, power - power_kept, 0)
        removed, noise = np.average([excess, power], weights=rings.freedom, axis=1)
        if removed <= max(SHARE_OF_NOISE * noise, SHARE_OF_SIGNAL * signal):
            return None
        return cls(
            rings, np.sqrt(np.divide(power_kept, power, np.ones_like(power), where=power > 0))
        )

    @property
    def log_determinant(self) -> float:
        """What turns a filtered frame's log density into that of the frame itself."""
        return float((self.rings.freedom * np.log(self.gains)).sum())

    def __call__(self, frames: np.ndarray) -> np.ndarray:
        return self.rings.backward(self.rings.forward(frames) * self.rings.spread(self.gains))
