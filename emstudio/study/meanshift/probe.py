"""One start that the user has dropped, and all that its path shows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from emstudio.core.parallel import Workers

if TYPE_CHECKING:
    from emstudio.core.meanshift.density import Density
    from emstudio.core.meanshift.modes import Modes

#: A path that slows down away from any mode goes on until its step is this short, in bandwidths.
STILL, MOST_STEPS = 1e-14, 1000


@dataclass(frozen=True)
class Probe:
    path: np.ndarray  # (steps + 1, D)
    log_densities: np.ndarray
    ratios: np.ndarray  # from the second step on: its length over that of the one before
    rate: float  # the Jacobian's largest eigenvalue where the path ends
    mode: int  # -1 if it is none of the known ones
    arrived: bool
    stuck: bool  # at a saddle or a minimum

    @property
    def steps(self) -> int:
        return len(self.path) - 1

    @property
    def journey(self) -> str:
        steps = f"{self.steps:,} step{'s' * (self.steps > 1)}"
        if self.stuck:
            return f"{steps} to a saddle or minimum"
        goal = f"mode {self.mode}" if self.mode >= 0 else "a mode"
        return f"{steps} to {goal}" if self.arrived else f"{steps}, and not yet at {goal}"


def spell_rate(rate: float) -> str:
    """With the digits that tell it from 1."""
    return f"{rate:.3f}" if abs(rate - 1) > 0.002 else f"{rate:.6f}".rstrip("0").rstrip(".")


def probe(
    density: "Density", modes: "Modes | None", start: np.ndarray, tol: float, workers: Workers
) -> Probe:
    """As in a map of domains, the path ends at a step shorter than `tol` beside a mode."""
    from emstudio.core.meanshift.plan import Plan
    from emstudio.core.meanshift.summits import find_summits

    for least in (tol, STILL):
        path = Plan(tol=least).path(density, start, MOST_STEPS, workers)
        places = density.to_units(path)
        sizes = np.linalg.norm(np.diff(places, axis=0), axis=1)
        found, saddles = find_summits(density, places[-1:], workers)
        near = np.linalg.norm(places[1:] - found.places, axis=1) < found.beside
        if len(ends := np.flatnonzero(near & (sizes < tol * found.widths))):
            path, places, sizes = path[: ends[0] + 2], places[: ends[0] + 2], sizes[: ends[0] + 1]
            saddles = saddles[:0]
            break
    end = density.survey(saddles[:1] if len(saddles) else found.places, workers, bends=True)
    arrived = len(path) <= MOST_STEPS
    return Probe(
        path,
        density.survey(places, workers).log_densities,
        sizes[1:] / np.maximum(sizes[:-1], 1e-300),
        float(np.linalg.eigvals(end.jacobians[0]).real.max()),
        -1 if modes is None else int(modes.recognise(found)[0]),
        arrived,
        arrived and len(saddles) > 0,
    )
