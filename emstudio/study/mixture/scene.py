"""The scene of k-means or of a mixture at one step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from emstudio.core.parallel import Workers
from emstudio.study.history import Playhead
from emstudio.study.method import Method
from emstudio.study.mixture import shapes
from emstudio.study.mixture.declarations import KMEANS
from emstudio.study.mixture.inference import blend, is_soft
from emstudio.study.palette import colours_of
from emstudio.study.plane import Box, Plane
from emstudio.study.scene import Scene, Stage

if TYPE_CHECKING:
    from emstudio.core.mixture.parameters import Centres

#: Beyond this many clusters, their outlines would take long to draw and hide the points.
MOST_OUTLINES = 200
TRAIL_POINTS = 80


@dataclass(frozen=True)
class Moment:
    """A step, or half of one: after an M step, the rows keep the colours of the E step before."""

    shaping: "Centres | None" = None  # gives the means and the outlines
    colouring: "Centres | None" = None
    path: Sequence["Centres"] = ()  # the parameters so far
    unfitted: bool = False  # whether the means are only handles, before a run
    outlined: bool = True


def moment_at(playhead: Playhead) -> Moment:
    model, places = playhead.step.parameters, playhead.so_far()
    # A mean moves most at first, so later steps are thinned more.
    chosen = np.unique(np.geomspace(1, max(len(places), 1), TRAIL_POINTS).round().astype(int) - 1)
    path = [playhead.history.at(places[place]).parameters for place in chosen[: len(places)]]
    before = playhead.before.parameters if playhead.before else None
    return Moment(model, before if playhead.half else model, path)


def moment_before_a_run(plane: Plane, settings: Mapping[str, Any], method: Method) -> Moment:
    method.load()
    from emstudio.study.mixture.handles import handles

    try:
        return Moment(handles(plane, settings), unfitted=True, outlined=method is KMEANS)
    except ValueError:  # a run will say what is wrong with the settings
        return Moment()


class MixtureStage(Stage):
    def __call__(
        self, plane: Plane, box: Box, size: tuple[int, int], moment: Moment, workers: Workers
    ) -> Scene:
        cloud, colours = self.cloud(plane, box, size), None
        if (model := moment.colouring) is not None:
            values = plane.table.values.take(cloud.members, axis=0)
            colours = blend(values, model, colours_of(model), workers)
        scene = Scene.of(cloud, colours)
        if moment.shaping is not None:
            scene.palette, scene.means = (
                colours_of(moment.shaping),
                plane.place(moment.shaping.means),
            )
            scene.tentative = not getattr(moment.shaping, "chosen", True)
            if moment.outlined and not scene.tentative and len(scene.means) <= MOST_OUTLINES:
                _add_lines(scene, moment.shaping, moment.path)
        return scene


def _add_lines(scene: Scene, model: "Centres", path: Sequence["Centres"]) -> None:
    plane, box = scene.cloud.plane, scene.cloud.box
    if path and not plane.flat:
        scene.trails = list(
            np.stack(
                [plane.place(past.means[past.places_of(model)]) for past in path],
                axis=1,
            )
        )
    if not is_soft(model):
        scene.outlines, scene.filled = shapes.cells(scene.means, box), True
    elif plane.flat:
        x, heights = shapes.curves(model, plane, box)
        scene.outlines = [np.column_stack([x, height]) for height in heights]
        scene.density = np.column_stack([x, heights.sum(axis=0)])
    else:
        rings = shapes.ellipses(model, plane)
        scene.outlines = [
            ring[: len(ring) * (w > 0)] for ring, w in zip(rings, model.weights, strict=True)
        ]
        scene.density = shapes.contours(model, plane, box)
