"""The scene of mean shift: paths over a density, with its hull and its modes."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from emstudio.core.parallel import Workers
from emstudio.data.table import Table
from emstudio.study.history import Playhead
from emstudio.study.meanshift.probe import Probe
from emstudio.study.method import Method
from emstudio.study.palette import UNASSIGNED, numbered_colours
from emstudio.study.plane import Box, Plane
from emstudio.study.run import USER_ERRORS, Run
from emstudio.study.scene import CURVE_POINTS, Scene, Stage, joined, no_points, rings

if TYPE_CHECKING:
    from emstudio.core.meanshift.density import Density
    from emstudio.core.meanshift.problem import Outcome, Paths
    from emstudio.study.meanshift.relief import Relief

#: At most this many paths are drawn, through that many of their steps.
MOST_PATHS, MOST_STEPS = 300, 100
#: Beyond this many, modes get no marks; and kernels no curves or circles of their own.
MOST_MODES, MOST_KERNELS = 40, 30

Lift = Callable[[np.ndarray], np.ndarray]  # from rows to their places in the plot


@dataclass(frozen=True)
class Climb:
    """A moment of a run. Before one, there is only the density."""

    table: Table | None = None
    density: "Density | None" = None
    outcome: "Outcome | None" = None
    trail: Sequence["Paths"] = ()
    probe: Probe | None = None
    hues: np.ndarray | None = None  # the number of each mode's colour, if not its own

    @property
    def tol(self) -> float:
        return self.trail[0].plan.tol if self.trail else 1e-4

    def palette(self, count: int = 0) -> np.ndarray:
        """For the modes and for further ones up to `count`, and last for rows without a mode."""
        known = len(self.outcome.modes.centres) if self.outcome else 0
        hues = np.arange(known) if self.hues is None else self.hues
        hues = np.append(hues, np.setdiff1d(np.arange(count), hues)[: max(count - known, 0)])
        return np.vstack([numbered_colours(hues.max(initial=0) + 1)[hues], UNASSIGNED])

    def hues_for(self, centres: np.ndarray) -> np.ndarray | None:
        """Colours for other modes: the nearest pairs of old and new ones share theirs."""
        from scipy.spatial.distance import cdist

        if self.outcome is None or self.outcome.modes.density.width != centres.shape[1]:
            return None
        modes, hues = self.outcome.modes, np.full(len(centres), -1)
        own = np.arange(len(modes.centres)) if self.hues is None else self.hues
        gaps = cdist(*(c[:MOST_MODES] / modes.density.scale for c in (centres, modes.centres)))
        for _ in range(min(gaps.shape)):
            new, old = np.unravel_index(gaps.argmin(), gaps.shape)
            hues[new], gaps[new], gaps[:, old] = own[old], np.inf, np.inf
        hues[hues < 0] = np.setdiff1d(np.arange(len(hues)), hues)[: np.sum(hues < 0)]
        return hues


def outcome_of(playhead: Playhead | None) -> "Outcome | None":
    """The modes, if the run has got as far as finding them."""
    last = playhead and playhead.history.last
    return last.assignments.outcome() if last and last.stop_reason else None


def climb_at(table: Table, playhead: Playhead) -> Climb:
    kept = playhead.so_far()
    if len(kept) > MOST_STEPS:  # a path moves most at first
        kept = [kept[round(n) - 1] for n in np.geomspace(1, len(kept), MOST_STEPS)]
    trail = [playhead.history.at(position).parameters for position in kept]
    return Climb(table, playhead.step.parameters.density, outcome_of(playhead), trail)


def climb_before_a_run(
    method: Method, table: Table, settings: dict[str, Any], workers: Workers
) -> Climb:
    quick = settings | {"algorithm": "auto", "inner_max_iter": 1}
    try:
        with closing(Run(table, method, quick).steps(lambda _: None, workers.cancel)) as steps:
            first = next(steps, None)
    except USER_ERRORS:  # a run will say what is wrong
        first = None
    return Climb(table, first.parameters.density if first else None)


@dataclass
class PathScene(Scene):
    """The means are the modes, and the outlines their ellipses."""

    sizes: np.ndarray | None = None  # of the rows' dots, as multiples of the usual one
    hull: np.ndarray = field(default_factory=no_points)
    kernels: np.ndarray = field(default_factory=no_points)
    axes: np.ndarray = field(default_factory=no_points)  # along which paths arrive
    saddles: np.ndarray = field(default_factory=no_points)
    paths: Sequence[tuple[np.ndarray, np.ndarray]] = ()  # a colour, and its (paths, steps, 2)
    areas: Sequence[tuple[np.ndarray, np.ndarray]] = ()  # under a curve: a colour and a polygon
    probe: np.ndarray = field(default_factory=no_points)


class PathStage(Stage):
    def __init__(self, bare: bool = False) -> None:
        super().__init__()
        self._bare = bare  # only the rows, the modes and the probe
        self._relief: Relief | None = None
        self._unmerged: tuple[Density | None, list[np.ndarray]] = None, []

    def __call__(
        self, plane: Plane, box: Box, size: tuple[int, int], climb: Climb, workers: Workers
    ) -> PathScene:
        cloud, outcome, table = self.cloud(plane, box, size), climb.outcome, plane.table
        known = outcome if climb.table is table else None
        palette = climb.palette()
        scene = PathScene.of(cloud, palette[known.labels[cloud.members]] if known else None)
        if table.weights is not None and table.weights.any():
            scene.sizes = np.sqrt(table.weights[cloud.members] / table.weights.mean())
        if len(table.values) < 2 * MOST_KERNELS:
            scene.histogram = None
        if climb.density is None or climb.density.width != len(table.used):
            return scene

        lift: Lift = plane.place
        if not self._bare or plane.flat:
            relief = self._relief_of(climb.density, plane)
            if plane.flat:
                lift = partial(_on_curve, relief)
                _add_curves(scene, relief, box, outcome, palette, workers)
            else:
                _add_contours(scene, relief, box, outcome)
        if outcome is not None:
            scene.means = lift(outcome.modes.centres[:MOST_MODES])
            scene.palette = palette[: len(scene.means)]
            scene.saddles = lift(outcome.modes.saddles[:MOST_MODES])
        if climb.trail and not self._bare:
            _add_paths(scene, climb, self._steps(climb.trail, workers), palette, lift)
        if climb.probe is not None and climb.probe.path.shape[1] == len(table.used):
            scene.probe = lift(climb.probe.path)
        return scene

    def _steps(self, trail: Sequence["Paths"], workers: Workers) -> list[np.ndarray]:
        """Where the drawn paths have been. One that merged has jumped, so it is climbed anew."""
        from emstudio.core.meanshift.plan import Plan

        now, chosen = trail[-1], _chosen(trail[0])
        starts = now.starts.points[chosen]
        if not now.plan.cell(now.density):
            return [starts, *(paths.places[paths.owners[chosen]] for paths in trail[1:])]
        if self._unmerged[0] is not now.density:
            plan = Plan("newton", 1e-3).settled(now.density, len(starts))
            ascent, steps = plan.begin(now.density, starts, workers), [starts]
            while len(ascent.active) and len(steps) < MOST_STEPS:
                ascent.look()
                ascent.move()
                steps.append(now.density.from_units(ascent.places))
            self._unmerged = now.density, steps
        return self._unmerged[1][: len(trail) if now.moving else None]

    def _relief_of(self, density: "Density", plane: Plane) -> "Relief":
        from emstudio.study.meanshift.relief import Relief

        relief = self._relief
        if relief is None or relief.density is not density or relief.plane.onto is not plane.onto:
            relief = self._relief = Relief(density, plane)
        return relief


def _on_curve(relief: "Relief", rows: np.ndarray) -> np.ndarray:
    places = relief.plane.place(rows)
    return np.column_stack([places[:, 0], relief.heights(places)])


def _add_contours(scene: PathScene, relief: "Relief", box: Box, outcome: "Outcome | None") -> None:
    scene.density, scene.hull, onto = relief.contours(box), relief.hull, relief.plane.onto
    if len(relief.centres) <= MOST_KERNELS and not relief.density.shared:
        scene.kernels = joined(rings(relief.centres, relief.kernel_roots()))
    if outcome is not None and outcome.modes.density.profile.smooth:
        # In units of the kernel, where the slowest direction is the longest axis.
        unit = np.linalg.norm(onto * relief.density.scale, axis=1)[:, None]
        spreads = (onto / unit) @ outcome.modes.spreads(MOST_MODES) @ (onto / unit).T
        sizes, directions = np.linalg.eigh(spreads)
        roots = unit * directions * np.sqrt(np.maximum(sizes, 0))[:, None]
        middles = relief.plane.place(outcome.modes.centres[:MOST_MODES])
        scene.outlines = list(rings(middles, roots))
        scene.axes = joined(middles[:, None] + roots[:, None, :, 1] * [[-1], [1]])


def _add_curves(
    scene: PathScene,
    relief: "Relief",
    box: Box,
    outcome: "Outcome | None",
    palette: np.ndarray,
    workers: Workers,
) -> None:
    from emstudio.core.meanshift.domains import Domains

    peaks = relief.centres[:CURVE_POINTS, 0].clip(*box[:2])  # so that no narrow one is missed
    x = np.unique([*np.linspace(*box[:2], CURVE_POINTS), *peaks])
    scene.density = curve = np.column_stack([x, relief.heights(x[:, None])])
    if len(relief.centres) <= MOST_KERNELS:
        scene.kernels = joined(np.column_stack([x, y]) for y in relief.kernel_curves(curve))
    if outcome is None or relief.density.width > 1:
        return
    if len(relief.centres) > 2000:  # as good, and far quicker: the mode of the nearest row
        rows = np.flatnonzero(outcome.labels >= 0)[:: len(relief.centres) // 2000]
        cells, firsts = np.unique(scene.cloud.plane.points[0, rows], return_index=True)
        labels = outcome.labels[rows[firsts[np.searchsorted((cells[1:] + cells[:-1]) / 2, x)]]]
    else:
        labels = Domains(outcome.modes).of(x[:, None], workers)[0]
    edges, areas = [0, *np.flatnonzero(np.diff(labels)) + 1, len(x)], []
    for first, last in pairwise(edges):
        top = curve[first : last + 1]
        colour = palette[min(labels[first], len(palette) - 1)]
        areas.append((colour, np.vstack([top, top[[-1, 0]] * (1, 0)])))
    scene.areas = areas


def _chosen(paths: "Paths") -> np.ndarray:
    count = len(paths.owners)
    return np.sort(np.random.default_rng(0).choice(count, min(count, MOST_PATHS), replace=False))


def _add_paths(
    scene: PathScene, climb: Climb, steps: list[np.ndarray], palette: np.ndarray, lift: Lift
) -> None:
    starts, chosen = climb.trail[0].starts, _chosen(climb.trail[0])
    lines = lift(np.concatenate(steps)).reshape(len(steps), len(chosen), 2).swapaxes(0, 1)
    labels = np.full(len(chosen), -1)
    if climb.outcome is not None:
        rows = chosen if starts.rows is None else np.flatnonzero(starts.rows >= 0)[chosen]
        labels = climb.outcome.labels[rows]
    scene.paths = [(palette[label], lines[labels == label]) for label in np.unique(labels)]
