"""Work off the GUI thread that can be abandoned at once and waited for at the end."""

import threading
import traceback
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

from PySide6.QtCore import QObject, QThread, Signal

from emstudio.core.parallel import Cancelled, Workers, available_cores
from emstudio.gui.faults import faults
from emstudio.study.run import USER_ERRORS, explain


class Job(QThread):
    """A thread that stays alive until it ends, since destroying a running one aborts the process.

    Each signal names its job, so that a receiver can drop what an abandoned one still sends.
    """

    failed = Signal(object, str)
    reported = Signal(object, str)
    _live: ClassVar[set["Job"]] = set()

    def __init__(self) -> None:
        super().__init__()
        self.cancelled = threading.Event()
        self.finished.connect(self._release)

    def launch(self) -> None:
        self._live.add(self)
        self.start()

    def abandon(self) -> None:
        self.cancelled.set()

    def work(self) -> None:
        raise NotImplementedError

    def run(self) -> None:
        try:
            self.work()
        except Cancelled:
            pass
        except Exception as error:
            if not isinstance(error, USER_ERRORS):
                traceback.print_exc()
                faults.happened.emit(error)
            self.failed.emit(self, explain(error))

    def _release(self) -> None:
        self.wait()
        self._live.discard(self)

    @classmethod
    def end_all(cls) -> None:
        """Interrupt every job, and wait for them."""
        for job in cls._live:
            job.abandon()
        for job in list(cls._live):
            job._release()


class _Call(Job):
    returned = Signal(object, object)

    def __init__(self, function: Callable[[Workers], Any], threads: int) -> None:
        super().__init__()
        self._function, self._threads = function, threads

    def work(self) -> None:
        workers = Workers(self._threads, self.cancelled, partial(self.reported.emit, self))
        self.returned.emit(self, self._function(workers))


class Errand(QObject):
    """Runs one function at a time. Of those that arrive meanwhile, only the newest is run."""

    done = Signal(object)
    failed = Signal(str)
    reported = Signal()  # `doing` has changed

    def __init__(self, parent: QObject, lasting: bool = False, heavy: bool = False) -> None:
        """A `heavy` one takes all cores."""
        super().__init__(parent)
        self._threads, self.doing = available_cores() if heavy else 1, ""
        self.lasting = lasting  # whether its work outlives the run that is shown
        self._job: _Call | None = None
        self._next: Callable[[Workers], Any] | None = None

    @property
    def busy(self) -> bool:
        return self._job is not None

    def submit(self, function: Callable[[Workers], Any]) -> None:
        if self._job is not None:
            self._next = function
            return
        self._job = _Call(function, self._threads)
        self._job.returned.connect(self._returned)
        self._job.failed.connect(self._failed)
        self._job.reported.connect(self._reported)
        self._job.launch()

    def cancel(self) -> None:
        """Nothing submitted so far will be heard of again."""
        if self._job is not None:
            self._job.abandon()
        self._reported(self._job, "")
        self._job = self._next = None

    def _reported(self, job: Job | None, doing: str) -> None:
        if job is self._job and doing != self.doing:
            self.doing = doing
            self.reported.emit()

    def _returned(self, job: Job, result: Any) -> None:
        if self._move_on_from(job):
            self.done.emit(result)

    def _failed(self, job: Job, message: str) -> None:
        if self._move_on_from(job):
            self.failed.emit(message)

    def _move_on_from(self, job: Job) -> bool:
        if job is not self._job or job.cancelled.is_set():
            return False
        self._reported(job, "")
        waiting, self._job, self._next = self._next, None, None
        if waiting is not None:
            self.submit(waiting)
        return True
