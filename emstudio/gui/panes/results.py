"""The Results pane: the method's view above the timeline."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QFrame, QStackedWidget

from emstudio.data.datasets import Dataset
from emstudio.gui.panes.timeline import Timeline
from emstudio.gui.views import VIEWS
from emstudio.gui.views.base import Desk, MethodView
from emstudio.gui.widgets import Banner, Pane
from emstudio.study.history import History
from emstudio.study.method import Method
from emstudio.study.run import Run


class ResultsPane(Pane):
    hovered = Signal(str)

    def __init__(self, desk: Desk) -> None:
        super().__init__("Results")
        self._desk = desk
        self._views: dict[object, MethodView] = {}  # made once and reused
        self._run: Run | None = None
        self.view: MethodView | None = None
        self._stack = QStackedWidget()
        self.warnings, self.error, self.timeline = Banner("warning"), Banner("error"), Timeline()
        rule = QFrame()
        rule.setObjectName("rule")
        self.column.addWidget(self._stack, 1)
        for widget in (self.warnings, self.error, rule, self.timeline):
            self.column.addWidget(widget)
        self.timeline.moved.connect(self._draw)

    def show_dataset(self, method: Method, dataset: Dataset) -> None:
        if (kind := VIEWS[method.key]) not in self._views:
            view = self._views[kind] = kind(self._desk)
            view.hovered.connect(self.hovered)
            view.failed.connect(self.error.say)
            self._stack.addWidget(view)
        self.view = self._views[kind]
        self._stack.setCurrentWidget(self.view)
        self.view.show_dataset(dataset)
        self.timeline.by_halves = method.half_steps
        self.error.say()
        self.timeline.trace.set_objective_label(method.objective)

    def show_run(self, run: Run | None, live: bool) -> None:
        """Take note of a run's growth. Drawing waits for the timeline's next tick."""
        if run is not self._run:
            self._run = run
            self.error.say()
        self.warnings.say(*(run.warnings if run else ()))
        self.timeline.track(run.history if run else History(), live)

    def reset_zoom(self) -> None:
        if self.view is not None:
            self.view.reset_zoom()

    def _draw(self) -> None:
        if self.view is not None:
            self.view.show_step(self.timeline.playhead)
