"""Everything that is written from a run or a view, with the questions that it asks."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from PySide6.QtCore import QObject, Signal, SignalInstance
from PySide6.QtWidgets import QApplication, QFileDialog, QInputDialog, QWidget

from emstudio.core.parallel import Workers
from emstudio.data.loading import load
from emstudio.gui.figures.easel import Easel
from emstudio.gui.figures.painting import Figure
from emstudio.gui.figures.replay import filming
from emstudio.gui.jobs import Errand
from emstudio.gui.opening import Opener, choose_files
from emstudio.gui.panes.results import ResultsPane
from emstudio.gui.questions import choose_target, unless_kept
from emstudio.gui.runner import Runner
from emstudio.gui.stages import Stages
from emstudio.gui.views.outlook import outlook_of
from emstudio.study.export import clashes, export, export_script, script_files
from emstudio.study.films import write_film
from emstudio.study.run import USER_ERRORS, Run, explain
from emstudio.study.script import command
from emstudio.study.tmg.applying import applied_names, apply_run
from emstudio.study.work import frozen_run

PICTURES = {".png": "PNG picture", ".svg": "SVG drawing", ".pdf": "PDF drawing"}
FILMS = {".mp4": "MP4 video", ".gif": "Animated GIF"}
WIDEST = 12_000


class Exports(QObject):
    changed = Signal()  # work has begun, gone on or ended; what it says comes after this
    done = Signal(str)
    failed = Signal(str)

    def __init__(
        self, window: QWidget, runner: Runner, opener: Opener, results: ResultsPane
    ) -> None:
        super().__init__(window)
        self._window, self._runner, self._opener, self._results = window, runner, opener, results
        self.errand, self.stages = Errand(self, heavy=True), Stages(self)
        self._easel: Easel | None = None
        self._filmed, self._width = 0.0, 2400
        self.errand.done.connect(partial(self._end, self.done))
        self.errand.reported.connect(self.changed)
        for failed in (self.errand.failed, self.stages.failed):
            failed.connect(partial(self._end, self.failed))

    @property
    def doing(self) -> str | None:
        if self.stages.busy:
            return f"Filming the replay: {self._filmed:.0%}…"
        doing = self.errand.doing
        return f"Exporting{': ' * bool(doing)}{doing}…" if self.errand.busy else None

    def stop(self) -> None:
        """Files that were there stay as they were."""
        self.errand.cancel()
        self.stages.cancel()
        if self._easel is not None:
            self._easel.put_away()
        self._easel = None

    def choose_export(self, images: str = "tif") -> None:
        if folder := self._choose_folder("Export into a folder"):
            self.export_to(Path(folder), images)

    def choose_stack(self, same_poses: bool) -> None:
        files = choose_files(self._window, "The stack to align", self._opener.folder)
        if files and (folder := self._choose_folder("Write the aligned stack into a folder")):
            self.apply_to(files, same_poses, Path(folder))

    def choose_picture(self) -> None:
        self._choose_file("Export the view", "figure", PICTURES, self._ask_for_width)

    def choose_film(self) -> None:
        self._choose_file("Export the replay", "replay", FILMS, self.film_to)

    def choose_script(self) -> None:
        self._choose_file("Export as Python", "reproduce.py", {".py": "Python"}, self.script_to)

    def export_to(self, folder: Path, images: str = "tif") -> None:
        run, view = self._run, self._results.outlook

        def write(workers: Workers) -> str:
            export(run, folder, images, view, workers)
            return f"Exported the results to {folder.name}"

        self._write(clashes(run, folder, images), write)

    def apply_to(self, files: list[str], same_poses: bool, folder: Path) -> None:
        run, names = self._run, applied_names(files[0])
        taken = [name for name in names if (folder / name).exists()]
        self._write(
            taken, lambda workers: apply_run(run, load(files), same_poses, folder, names, workers)
        )

    def script_to(self, path: Path) -> None:
        run = self._run
        files = script_files(run, path)

        def write(_: Workers) -> str:
            export_script(run, path)
            return f"Wrote {' and '.join(file.name for file in files)}"

        self._write([file.name for file in files[1:] if file.exists()], write)

    def picture_to(self, path: Path, width: int = 0) -> None:
        self._at_once(lambda: self._figure.save(path, width), f"Wrote {path.name}")

    def copy_picture(self) -> None:
        clipboard = QApplication.clipboard()
        self._at_once(
            lambda: clipboard.setImage(self._figure.image(self._width)), "Copied the view"
        )

    def copy_command(self) -> None:
        clipboard = QApplication.clipboard()
        self._at_once(lambda: clipboard.setText(command(self._run)), "Copied the command")

    def film_to(self, path: Path) -> None:
        run, view, rate = self._run, self._results.view, self._results.timeline.speed.currentData()
        assert view is not None
        self._easel = easel = Easel(self._window, run, view.size())
        frames: list[np.ndarray] = []

        def write(_: Workers) -> str:
            write_film(path, frames, rate)
            return f"Wrote {path.name}"

        def stages() -> Iterator[QObject]:
            yield from filming(easel, run, outlook_of(view), frames, self._show_progress)
            self._write([], write)

        self._filmed = 0
        self.stages.start(stages())
        self.changed.emit()

    @property
    def _run(self) -> Run:
        assert self._runner.run is not None
        return frozen_run(self._runner.run)

    @property
    def _figure(self) -> Figure:
        assert self._results.view is not None
        return Figure(self._results.view.currentWidget())

    def _show_progress(self, share: float) -> None:
        self._filmed = share
        self.changed.emit()

    def _ask_for_width(self, path: Path) -> None:
        if path.suffix.lower() == ".png":
            question = "Width in pixels. The proportions are those on the screen."
            width, given = QInputDialog.getInt(
                self._window, "Export the view", question, self._width, 100, WIDEST, 100
            )
            if not given:
                return
            self._width = width
        self.picture_to(path, self._width)

    def _choose_file(
        self, title: str, name: str, kinds: dict[str, str], write: Callable[[Path], None]
    ) -> None:
        choose_target(self._window, title, Path(self._opener.folder, name), kinds, write)

    def _choose_folder(self, title: str) -> str:
        return QFileDialog.getExistingDirectory(self._window, title, self._opener.folder)

    def _at_once(self, act: Callable[[], None], message: str) -> None:
        self.changed.emit()
        try:
            act()
        except USER_ERRORS as error:
            self.failed.emit(explain(error))
        else:
            self.done.emit(message)

    def _write(self, taken: list[str], write: Callable[[Workers], str]) -> None:
        def begin() -> None:
            self.errand.submit(write)
            self.changed.emit()

        unless_kept(self._window, taken, begin)

    def _end(self, signal: SignalInstance, message: str) -> None:
        self.stop()
        self.changed.emit()
        signal.emit(message)
