"""What the tabs of a table have in common: the moment that is shown, and the user's own start."""

from dataclasses import replace
from functools import partial

import numpy as np
from PySide6.QtCore import QObject, Signal

from emstudio.gui.jobs import Errand
from emstudio.study.meanshift.probe import Probe, probe
from emstudio.study.meanshift.scene import Climb


class Landscape(QObject):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.climb = Climb()
        self._start: np.ndarray | None = None
        self.errand = Errand(self, lasting=True)
        self.errand.done.connect(self._show_probe)

    def clear(self) -> None:
        self.drop(None)
        self.show_climb(Climb())

    def show_climb(self, climb: Climb) -> None:
        """If the modes are new, they take over the colours of those that were shown."""
        old, hues = self.climb, self.climb.hues
        if climb.outcome is not old.outcome:
            hues = old.hues_for(climb.outcome.modes.centres) if climb.outcome else None
        self.climb = replace(climb, probe=old.probe, hues=hues)
        if old.density is not climb.density or old.outcome is not climb.outcome:
            self.drop(self._start)
        self.changed.emit()

    def drop(self, start: np.ndarray | None) -> None:
        """Follow a path from here, now and whenever the density changes."""
        self._start, climb = start, self.climb
        if start is not None and climb.density is not None:
            modes = climb.outcome.modes if climb.outcome else None
            self.errand.submit(partial(probe, climb.density, modes, start, climb.tol))
        else:
            self.errand.cancel()
            self._show_probe(None)

    def _show_probe(self, found: Probe | None) -> None:
        self.climb = replace(self.climb, probe=found)
        self.changed.emit()
