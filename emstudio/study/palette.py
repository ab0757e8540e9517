"""The colours of clusters, for the window and for exported pictures."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from emstudio.core.mixture.parameters import Centres

#: Okabe and Ito's colours, then Paul Tol's: all distinct to colour-blind eyes, on either theme.
CLUSTER_COLOURS = (
    *("#1f83c4", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9"),
    *("#c9bd2e", "#aa4499", "#44aa99", "#999933", "#8f7ee0", "#999999"),
)
UNASSIGNED = np.array([140.0, 148.0, 160.0])
#: How far the members of a cycle go towards black and towards white.
SHADING = 0.3


def colours_of(model: "Centres") -> np.ndarray:
    """RGB from 0 to 255, (K, 3). A component keeps its colour, and a cycle shares a hue."""
    hues = np.array([list(bytes.fromhex(colour[1:])) for colour in CLUSTER_COLOURS], float)
    colours = hues[model.cycles % len(hues)]
    for cycle in np.flatnonzero(np.bincount(model.cycles) > 1):
        members, hue = np.flatnonzero(model.cycles == cycle), hues[cycle % len(hues)]
        tints = np.linspace(-SHADING, SHADING, len(members))[:, None]
        shades = hue + tints * np.where(tints < 0, hue, 255 - hue)
        colours[members[np.argsort(model.tags[members])]] = shades
    return colours
