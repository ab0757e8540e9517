"""Writing a run's results, and applying a run to other files, with the questions that these ask."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QFileDialog, QMessageBox, QWidget

from emstudio.core.parallel import Workers
from emstudio.data.loading import load
from emstudio.gui.jobs import Errand
from emstudio.gui.opening import Opener, choose_files
from emstudio.gui.runner import Runner
from emstudio.study.export import clashes, export
from emstudio.study.tmg.applying import applied_names, apply_run


class Exports(QObject):
    changed = Signal()  # the errand has begun or ended; what it says comes after this

    def __init__(self, window: QWidget, runner: Runner, opener: Opener) -> None:
        super().__init__(window)
        self._window, self._runner, self.errand = window, runner, Errand(self)
        self._opener = opener
        self.errand.done.connect(self.changed)
        self.errand.failed.connect(self.changed)

    def choose_export(self) -> None:
        if folder := self._choose_folder("Export into a folder"):
            self.export_to(Path(folder))

    def choose_stack(self, same_poses: bool) -> None:
        files = choose_files(self._window, "The stack to align", self._opener.folder)
        if files and (folder := self._choose_folder("Write the aligned stack into a folder")):
            self.apply_to(files, same_poses, Path(folder))

    def export_to(self, folder: Path) -> None:
        run = self._runner.run
        assert run is not None

        def write(_: Workers) -> str:
            export(run, folder)
            return f"Exported the results to {folder.name}"

        self._write(clashes(run, folder), write)

    def apply_to(self, files: list[str], same_poses: bool, folder: Path) -> None:
        run, names = self._runner.run, applied_names(files[0])
        assert run is not None
        taken = [name for name in names if (folder / name).exists()]
        self._write(
            taken, lambda workers: apply_run(run, load(files), same_poses, folder, names, workers)
        )

    def _choose_folder(self, title: str) -> str:
        return QFileDialog.getExistingDirectory(self._window, title, self._opener.folder)

    def _write(self, taken: list[str], write: Callable[[Workers], str]) -> None:
        question = f"This folder already holds {', '.join(taken)}. Replace them?"
        yes = QMessageBox.StandardButton.Yes
        if not taken or QMessageBox.question(self._window, "Export", question) == yes:
            self.errand.submit(write)
            self.changed.emit()
