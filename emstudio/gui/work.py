"""The open work: its data, its method and its runs, with Undo and Redo."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from PySide6.QtCore import QObject, QSignalBlocker, Qt, QTimer, Signal
from PySide6.QtWidgets import QApplication

from emstudio.data.datasets import Dataset
from emstudio.data.errors import DataError
from emstudio.data.preparation import Preparation, prepared
from emstudio.data.table import Table
from emstudio.gui.jobs import Errand
from emstudio.gui.panes.dataset import DatasetPane
from emstudio.gui.panes.model import ModelPane
from emstudio.gui.panes.results import ResultsPane
from emstudio.gui.runner import Runner
from emstudio.gui.steering import Steering
from emstudio.study.history import BUDGET, SMALL_BUDGET
from emstudio.study.methods import method_for
from emstudio.study.run import Run
from emstudio.study.work import Journal, State, Study

#: Edits that follow each other within this time, or while a button is held, are undone together.
PAUSE_MS = 350


class Work(QObject):
    changed = Signal()

    def __init__(
        self, runner: Runner, data: DatasetPane, model: ModelPane, results: ResultsPane
    ) -> None:
        super().__init__(runner)
        self._runner, self._data, self._model, self._results = runner, data, model, results
        self.steering, self.preparer = Steering(runner, results.timeline, model), Errand(self)
        self.source: Dataset | None = None  # as it was opened
        self.runs: list[Run] = []
        self.journal = Journal()
        self._prepared: dict[str, Dataset] = {}
        self._method, self._settings = model.method, dict[str, object]()  # the last sound ones
        self._refit: Run | None = None  # gives way to the next in the list, as a slider moves
        self._pause = QTimer(self, singleShot=True, interval=PAUSE_MS)
        self._pause.timeout.connect(self._note_when_calm)
        self._connect()

    @property
    def dataset(self) -> Dataset | None:
        """What the method works on."""
        return self.steering.dataset

    @property
    def state(self) -> State:
        assert self.source is not None
        with suppress(ValueError):
            self._settings = self._model.settings()
        run = self._runner.run if self._runner.run in self.runs else None
        return State(self.source, dict(self._prepared), self._method, self._settings, run)

    def adopt(self, source: Dataset) -> None:
        """Go on with other data. The runs so far stay in the list."""
        self.note()
        self._runner.replace(None)
        self.source = self.steering.source = source
        self._prepared = {}
        self._model.offer(method_for(source), source)
        self._switch_method()
        self.note()

    def take_up(self, study: Study) -> None:
        """In place of all that is open."""
        self._runner.replace(None)
        self.runs, self.journal = list(study.runs), Journal()
        self.restore(study.state)
        self.note()

    def keep_only_the_data(self) -> None:
        self.take_up(Study(replace(self.state, run=None), []))

    def show_run(self, run: Run) -> None:
        self.note()
        self.restore(State.of(run))
        self.note()

    def remove(self, runs: list[Run]) -> None:
        if self._runner.run in runs:
            self._runner.replace(None)
        self.runs = [run for run in self.runs if run not in runs]
        self.changed.emit()

    def note(self) -> None:
        """Enter the edits so far in the journal."""
        self._pause.stop()
        if self.dataset is not None:
            self.journal.note(self.state)
            self.changed.emit()

    def go(self, by: int) -> None:
        """Undo with -1, and redo with 1."""
        self.note()
        if self.journal.change(by):
            self.restore(self.journal.move(by))
            self.journal.amend(self.state)
            self.changed.emit()

    @property
    def noting(self) -> bool:
        """Whether there may be an edit that the journal does not have yet."""
        return self._pause.isActive()

    def restore(self, state: State) -> None:
        other_data = (state.dataset, state.method) != (self.dataset, self._method)
        if other_data or state.run is not self._runner.run:
            self.preparer.cancel()
            self.steering.refitter.cancel()
            self._runner.replace(None)
        self.source = self.steering.source = state.source
        self._prepared, self._method = dict(state.prepared), state.method
        if other_data:
            self._model.offer(state.method, state.source)
            self._model.suit(state.dataset)
        with QSignalBlocker(self._model):
            self._model.write(state.settings)
        if other_data:
            self._show_dataset(state.dataset)
        self._model.changed.emit()
        if state.run is not self._runner.run:
            self._show(state.run)
        self._pause.stop()

    def prepare(self, make: Callable[[], Dataset], then_run: bool = False) -> None:
        self.preparer.submit(lambda _: (make(), then_run))
        self.changed.emit()

    def _connect(self) -> None:
        data, desk, steering = self._data, self._results.desk, self.steering
        self._model.method_changed.connect(self._switch_method)
        self._model.changed.connect(desk.settings_changed)
        self._model.changed.connect(self._edited)
        data.columns.chosen.connect(self._choose_columns)
        data.preview.chosen.connect(self._cut)
        data.curves.chosen.connect(self.prepare)
        desk.grabbed.connect(self.note)
        desk.grabbed.connect(steering.hold)
        desk.edited.connect(steering.edit)
        desk.repainted.connect(self._repaint)
        desk.start_chosen.connect(steering.choose_start)
        desk.model_chosen.connect(steering.choose_model)
        desk.retuned.connect(steering.refit)
        desk.left_out.connect(self._leave_out)
        steering.refitted.connect(self._show_refitted)
        steering.refitter.failed.connect(self._not_refitted)
        self._runner.changed.connect(self._list_run)
        self.preparer.done.connect(self._adopt_prepared)
        self.preparer.failed.connect(self._not_prepared)

    def _edited(self) -> None:
        first = not self._pause.isActive()
        self._pause.start()
        if first:
            self.changed.emit()

    def _note_when_calm(self) -> None:
        if QApplication.mouseButtons() != Qt.MouseButton.NoButton or self.steering.refitter.busy:
            self._pause.start()
        else:
            self.note()

    def _list_run(self) -> None:
        """A run enters the list with its first step. One that goes on from another replaces it."""
        run = self._runner.run
        if run and run in self.runs and not len(run.history):  # it seeks its start anew
            self.runs = [other for other in self.runs if other is not run]
        if run is None or not len(run.history) or run in self.runs:
            return
        run.number = run.number or 1 + max((other.number for other in self.runs), default=0)
        others = [other for other in self.runs if other.number != run.number]
        for other in others:
            other.history.keep_within(SMALL_BUDGET)
        self.runs = sorted([*others, run], key=lambda each: each.number)
        self._note_when_calm()
        self.changed.emit()

    def _show(self, run: Run | None) -> None:
        if run is not None:
            run.history.keep_within(BUDGET)
        self._runner.replace(run)
        self._results.timeline.follow()

    def _switch_method(self) -> None:
        """Methods that take one kind of data share the user's choices and strokes."""
        if self.source is None:
            return
        method = self._model.method
        try:
            dataset = self._prepared.get(method.kinds[0]) or method.prepare(self.source)
        except DataError as error:
            self._model.methods.setCurrentIndex(self._model.methods.findData(self._method.key))
            self._model.error.say(str(error))
            return
        self._method = method
        self._model.suit(dataset)
        self._work_on(dataset)
        if earlier := [run for run in self.runs if (run.method, run.dataset) == (method, dataset)]:
            self._model.write(earlier[-1].settings)
            self._show(earlier[-1])

    def _choose_columns(self, table: Table) -> None:
        self.note()
        if not isinstance(self.dataset, Table) or table.used != self.dataset.used:
            self._model.suit(table, only_by_column=True)
        self._work_on(table)

    def _repaint(self, table: Table) -> None:
        self.note()
        run, shown = self._runner.run, self._results.timeline.step
        self._work_on(table)
        self.steering.follow_repainting(run, shown)

    def _cut(self, preparation: Preparation, then_run: bool = False) -> None:
        source = self._data.preview.source
        assert source is not None
        self.prepare(lambda: prepared(source, preparation), then_run)

    def _leave_out(self, numbers: list[int]) -> None:
        old = self._data.preview.preparation
        self._cut(replace(old, left_out=old.left_out | set(numbers)), then_run=True)

    def _adopt_prepared(self, result: tuple[Dataset, bool]) -> None:
        self.note()
        self._work_on(result[0], keep_preparing=True)
        if result[1]:
            self.steering.run()

    def _not_prepared(self, message: str) -> None:
        assert self.dataset is not None
        self._data.show_dataset(self.dataset, self._method)
        self._data.error.say(message)
        self.changed.emit()

    def _show_refitted(self, run: Run) -> None:
        if self._refit is not None and self._refit is self._runner.run:
            run.number = self._refit.number
        if run.dataset is not self.dataset:
            self._show_dataset(run.dataset)
        self._refit = run
        self._show(run)

    def _not_refitted(self, message: str) -> None:
        self.changed.emit()
        self._model.error.say(message)

    def _work_on(self, dataset: Dataset, keep_preparing: bool = False) -> None:
        if not keep_preparing:
            self.preparer.cancel()
        self.steering.refitter.cancel()
        self._show_dataset(dataset)
        self._runner.replace(None)

    def _show_dataset(self, dataset: Dataset) -> None:
        self.steering.dataset = self._prepared[dataset.kind] = dataset
        self._data.show_dataset(dataset, self._method)
        self._model.show_dataset(dataset)
        self._results.show_dataset(self._method, dataset)
        self._edited()
