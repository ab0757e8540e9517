"""The main window: it joins the panes, the commands and the runner."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QAction, QCloseEvent, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QMainWindow, QMessageBox, QSplitter, QVBoxLayout, QWidget

import emstudio
from emstudio.data.datasets import Dataset, Stack
from emstudio.data.errors import DataError
from emstudio.data.preparation import Preparation, prepared
from emstudio.data.samples import PREFIX
from emstudio.data.table import Table
from emstudio.gui.commands import Commands
from emstudio.gui.exports import Exports
from emstudio.gui.jobs import Errand, Job
from emstudio.gui.opening import Opener, local_files
from emstudio.gui.panes.dataset import DatasetPane
from emstudio.gui.panes.model import ModelPane
from emstudio.gui.panes.results import ResultsPane
from emstudio.gui.runner import Phase, Runner
from emstudio.gui.steering import Steering
from emstudio.gui.theme import DARK, LIGHT, theme
from emstudio.gui.views.base import Desk
from emstudio.gui.widgets import plain_label
from emstudio.study.methods import method_for
from emstudio.study.run import Run

#: Room for the frame that a window manager adds.
TITLE_BAR = 40
ABOUT = """EM Studio {version}

Run EM on your own data and watch it work.

Drop a table, curves, an image or a stack on the window and press Run. Scroll over a picture \
to zoom, drag to pan, and double-click to see all of it again.

Methods: Turmon, Symmetry Constraints within the EM Algorithm for Gaussian Mixtures, 2002; \
Carreira-Perpiñán, Gaussian Mean Shift Is an EM Algorithm, 2006; \
Frey and Jojic, Transformation-Invariant Clustering Using the EM Algorithm, 2003; \
Gaffney and Smyth, Joint Probabilistic Curve Clustering and Alignment, 2004.

Free software under the MIT licence."""


class MainWindow(QMainWindow):
    def __init__(self) -> None:
        super().__init__()
        self._source: Dataset | None = None  # as it was opened
        self._prepared: dict[object, Dataset] = {}
        self._set_aside: dict[str, Run] = {}  # the last runs of the other methods
        self._run_when_loaded: tuple[str, ...] | None = None  # these sources
        self._last_method = 0
        self.runner, self.opener, self._preparer = Runner(self), Opener(self), Errand(self)
        self.exports = Exports(self, self.runner, self.opener)
        self.data, self.model = DatasetPane(), ModelPane()
        self._desk = Desk(lambda: self.model.method, self.model.settings, lambda: self.runner.run)
        self.results = ResultsPane(self._desk)
        self.steering = Steering(self.runner, self.results.timeline, self.model)
        self.commands = Commands(self)
        self.readout, self.status = plain_label(style="muted"), plain_label()
        self._lay_out()
        self._connect()
        self._refresh()
        self.model.methods.setFocus()

    @property
    def dataset(self) -> Dataset | None:
        """What the method works on."""
        return self.steering.dataset

    def open(
        self,
        sources: Sequence[str],
        then_run: bool = False,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.opener.open(sources, options)
        self._run_when_loaded = tuple(sources) if then_run else None

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if local_files(event.mimeData()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        if files := local_files(event.mimeData()):
            event.acceptProposedAction()
            self.open(files)

    def closeEvent(self, event: QCloseEvent) -> None:
        self.hide()
        self.runner.stop()
        self.results.timeline.halt()
        Job.end_all()
        super().closeEvent(event)

    def _lay_out(self) -> None:
        self.setWindowTitle("EM Studio")
        self.setAcceptDrops(True)
        self.addToolBar(self.commands)
        side = QWidget()
        column = QVBoxLayout(side)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(8)
        column.addWidget(self.data, 1)
        column.addWidget(self.model, 1)
        self.model.unfolded.connect(lambda more: column.setStretch(1, 1 + 2 * more))
        splitter = QSplitter(Qt.Orientation.Horizontal, childrenCollapsible=False, handleWidth=8)
        splitter.setContentsMargins(8, 4, 8, 0)
        splitter.addWidget(side)
        splitter.addWidget(self.results)
        splitter.setStretchFactor(1, 1)
        splitter.setSizes([296, 960])
        self.setCentralWidget(splitter)
        self.statusBar().setSizeGripEnabled(False)
        self.statusBar().setContentsMargins(12, 0, 12, 0)
        self.statusBar().addWidget(self.readout, 1)
        self.statusBar().addPermanentWidget(self.opener.loader.bar)
        self.statusBar().addPermanentWidget(self.status)
        screen = self.screen().availableSize()
        self.resize(QSize(1280, 720).boundedTo(screen))
        if self.height() + TITLE_BAR > screen.height():
            self.setWindowState(Qt.WindowState.WindowMaximized)

    def _connect(self) -> None:
        commands, steering, desk = self.commands, self.steering, self._desk
        for action, slot in {
            commands.open: self.opener.choose_files,
            commands.open_folder: self.opener.choose_folder,
            commands.paste: self.opener.paste,
            commands.read_as: self.opener.ask_again,
            commands.export: self.exports.choose_export,
            commands.apply_model: lambda: self.exports.choose_stack(same_poses=False),
            commands.apply_poses: lambda: self.exports.choose_stack(same_poses=True),
            commands.quit: self.close,
            commands.run: steering.run,
            commands.pause: steering.pause,
            commands.step: steering.step,
            commands.stop: self._stop,
            commands.go_on: steering.go_on,
            commands.reset_zoom: self._reset_zoom,
            commands.dark: self._switch_theme,
            commands.about: self._about,
        }.items():
            action.triggered.connect(slot)
        commands.samples.triggered.connect(self._open_sample)
        self.model.method_changed.connect(self._switch_method)
        self.model.changed.connect(desk.settings_changed)
        self.data.columns.chosen.connect(self._choose_columns)
        desk.grabbed.connect(steering.hold)
        desk.edited.connect(steering.edit)
        desk.repainted.connect(self._repaint)
        desk.start_chosen.connect(steering.choose_start)
        desk.model_chosen.connect(steering.choose_model)
        desk.retuned.connect(steering.refit)
        steering.refitted.connect(self._show_refitted)
        steering.refitter.failed.connect(self._not_refitted)
        self.runner.changed.connect(self._refresh)
        self.opener.changed.connect(self._refresh)
        self.opener.opened.connect(self._adopt)
        self.opener.failed.connect(self.data.show_failure)
        self.data.read_as.clicked.connect(self.opener.ask_again)
        self.data.retry.clicked.connect(self.opener.ask_about_failure)
        self.data.crop_bar.clicked.connect(lambda: self.opener.reread(crop_data_bar=True))
        self.exports.changed.connect(self._refresh)
        self.exports.changed.connect(self.results.error.say)
        self.exports.errand.done.connect(self.status.setText)
        self.exports.errand.failed.connect(self.results.error.say)
        self.data.preview.chosen.connect(self._prepare)
        self.data.curves.chosen.connect(self._prepare_curves)
        desk.left_out.connect(self._leave_out)
        self._preparer.done.connect(self._adopt_prepared)
        self._preparer.failed.connect(self._not_prepared)
        self.data.preview.grid.hovered.connect(self.readout.setText)
        self.results.hovered.connect(self.readout.setText)

    def _refresh(self) -> None:
        runner, commands = self.runner, self.commands
        ready, running = (
            self.dataset is not None and not self._preparer.busy,
            runner.phase is Phase.RUNNING,
        )
        has_result = runner.run is not None and runner.run.history.iterations > 0
        commands.read_as.setEnabled(not self.data.read_as.isHidden())
        commands.run.setEnabled(ready and not running)
        commands.pause.setEnabled(running)
        commands.step.setEnabled(ready and not running)
        errands = {
            "Reading…": self.opener.loader,
            "Updating…": self.steering.refitter,
            "Preparing the data…": self._preparer,
            "Exporting…": self.exports.errand,
        }
        busy = next((doing for doing, errand in errands.items() if errand.busy), None)
        waiting = self.opener.loader.busy or self.steering.refitter.busy
        commands.stop.setEnabled(runner.phase is not Phase.IDLE or waiting)
        commands.go_on.setEnabled(runner.can_go_on)
        commands.export.setEnabled(has_result and not running and not self.exports.errand.busy)
        for action in (commands.apply_model, commands.apply_poses):
            action.setEnabled(commands.export.isEnabled() and isinstance(self.dataset, Stack))
        self.results.show_run(runner.run, live=running)
        self.model.error.say(runner.error)
        self.status.setText(busy or runner.status or ("Ready: press Run" if ready else ""))

    def _adopt(self, source: Dataset) -> None:
        self.runner.replace(None)
        self._source, self._prepared, self._set_aside = source, {}, {}
        self.setWindowTitle(f"{source.name} – EM Studio")
        self.model.offer(method_for(source), source)
        self._switch_method()
        if source.reading and source.reading.sources == self._run_when_loaded:
            self._run_when_loaded = None
            self.steering.run()

    def _switch_method(self) -> None:
        """Methods that prepare the data alike share the user's choices and strokes."""
        if self._source is not None:
            prepare = self.model.method.prepare
            try:
                dataset = self._prepared.get(prepare) or prepare(self._source)
            except DataError as error:
                self.model.methods.setCurrentIndex(self._last_method)
                self.model.error.say(str(error))
                return
            self._last_method = self.model.methods.currentIndex()
            if (left := self.runner.run) is not None and len(left.history):
                self._set_aside[left.method.key] = left
            self.model.suit(dataset)
            self._work_on(dataset)
            run = self._set_aside.pop(self.model.method.key, None)
            if run is not None and run.dataset is dataset:
                self.model.write(run.settings)
                self.runner.replace(run)
                self.results.timeline.follow()

    def _choose_columns(self, table: Table) -> None:
        if not isinstance(self.dataset, Table) or table.used != self.dataset.used:
            self.model.suit(table, only_by_column=True)
        self._work_on(table)

    def _repaint(self, table: Table) -> None:
        run, shown = self.runner.run, self.results.timeline.step
        self._work_on(table)
        self.steering.follow_repainting(run, shown)

    def _prepare(self, preparation: Preparation, then_run: bool = False) -> None:
        source = self.data.preview.source
        assert source is not None
        self._preparer.submit(lambda _: (prepared(source, preparation), then_run))
        self._refresh()

    def _prepare_curves(self, make: Callable[[], Dataset]) -> None:
        self._preparer.submit(lambda _: (make(), False))
        self._refresh()

    def _leave_out(self, numbers: list[int]) -> None:
        old = self.data.preview.preparation
        self._prepare(replace(old, left_out=old.left_out | set(numbers)), then_run=True)

    def _adopt_prepared(self, result: tuple[Dataset, bool]) -> None:
        self._work_on(result[0], keep_preparing=True)
        if result[1]:
            self.steering.run()

    def _not_prepared(self, message: str) -> None:
        assert self.dataset is not None
        self.data.show_dataset(self.dataset, self.model.method)
        self.data.error.say(message)
        self._refresh()

    def _show_refitted(self, run: Run) -> None:
        if run.dataset is not self.dataset:
            self._show_dataset(run.dataset)
        self.runner.replace(run)
        self.results.timeline.follow()

    def _not_refitted(self, message: str) -> None:
        self._refresh()
        self.model.error.say(message)

    def _work_on(self, dataset: Dataset, keep_preparing: bool = False) -> None:
        if not keep_preparing:
            self._preparer.cancel()
        self.steering.refitter.cancel()
        self._show_dataset(dataset)
        self.runner.replace(None)

    def _show_dataset(self, dataset: Dataset) -> None:
        self.steering.dataset = self._prepared[self.model.method.prepare] = dataset
        self.data.show_dataset(dataset, self.model.method)
        self.model.show_dataset(dataset)
        self.results.show_dataset(self.model.method, dataset)

    def _stop(self) -> None:
        self.opener.loader.cancel()
        self.steering.stop()

    def _open_sample(self, action: QAction) -> None:
        self.open([PREFIX + action.data()])

    def _reset_zoom(self) -> None:
        self.data.preview.grid.reset_zoom()
        self.results.reset_zoom()

    def _switch_theme(self) -> None:
        theme().apply(DARK if self.commands.dark.isChecked() else LIGHT)

    def _about(self) -> None:
        QMessageBox.about(self, "About EM Studio", ABOUT.format(version=emstudio.__version__))
