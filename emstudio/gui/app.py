"""Start the application."""

import signal
import sys
from collections.abc import Mapping, Sequence
from types import TracebackType
from typing import Any

from PySide6.QtCore import QEvent, QObject, Qt, QTimer
from PySide6.QtGui import QFileOpenEvent, QIcon
from PySide6.QtWidgets import QApplication

from emstudio.data.errors import DataError
from emstudio.data.resources import resource
from emstudio.data.samples import DEFAULT, PREFIX
from emstudio.gui.collector import Collector
from emstudio.gui.faults import faults
from emstudio.gui.jobs import Job
from emstudio.gui.preferences import limit_the_caches
from emstudio.gui.remembered import recall
from emstudio.gui.theme import DARK, LIGHT, theme
from emstudio.gui.window import MainWindow
from emstudio.study.lessons import Lesson
from emstudio.study.run import explain


class _Documents(QObject):
    """macOS hands a file that was double-clicked to the app as an event."""

    def __init__(self, window: MainWindow) -> None:
        super().__init__(window)
        self._window = window

    def eventFilter(self, _: QObject, event: QEvent) -> bool:
        if isinstance(event, QFileOpenEvent):
            self._window.open([event.file()])
        return False


def start_app() -> MainWindow:
    """Show the window, with nothing open."""
    app = QApplication.instance() or QApplication(["emstudio"])
    assert isinstance(app, QApplication)
    app.setApplicationName("EM Studio")
    usual = "dark" if app.styleHints().colorScheme() == Qt.ColorScheme.Dark else "light"
    theme().apply(DARK if recall("theme", usual) == "dark" else LIGHT)
    app.setWindowIcon(QIcon(str(resource("icon.svg"))))
    app.setDesktopFileName("emstudio")
    collector = Collector()
    sys.setswitchinterval(0.001)  # or a busy worker would hold up each of a drawing's many calls
    limit_the_caches()
    window = MainWindow()

    def report(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        sys.__excepthook__(kind, error, trace)
        window.results.error.say(explain(error))
        if not isinstance(error, DataError | MemoryError):
            faults.happened.emit(error)

    sys.excepthook = report
    # Python sees the signal when the collector's timer next wakes it.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: QTimer.singleShot(0, lambda: window.leave(keep_copy=True)))
    if sys.platform == "darwin":
        app.installEventFilter(_Documents(window))
    window.left.connect(lambda: (collector.timer.stop(), app.exit()))
    window.show()
    return window


def run_app(
    files: Sequence[str], options: Mapping[str, Any] | None = None, lesson: Lesson | None = None
) -> int:
    """Show the window with `files`; given none, open the default sample and run it."""
    window = start_app()
    if lesson is not None:
        window.player.play(lesson)
    else:
        window.open(files or [PREFIX + DEFAULT], then_run=not files, options=options)
    window.keeper.offer_recovery()
    code = QApplication.exec()
    Job.end_all()
    return code
