"""Map a function over chunks of data on a thread pool, in a fixed order, and cancel promptly."""

import contextlib
import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

Chunk = TypeVar("Chunk")
Result = TypeVar("Result")

_this_thread = threading.local()


class Cancelled(Exception):
    """Unwinds a computation whose cancel event was set."""


def available_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool(threads: int, process_id: int) -> ThreadPoolExecutor:
    # Keyed by process, since a forked child inherits the pool but not its threads.
    numbers = itertools.count(process_id)
    return ThreadPoolExecutor(
        threads, "emstudio-core", lambda: setattr(_this_thread, "number", next(numbers))
    )


def _step_aside() -> None:
    """Move this pool thread to a core of its own, and leave it free to move again.

    Linux wakes a thread on the core of the thread that handed it the GIL, and takes longer to
    part the two than a small iteration lasts.
    """
    if hasattr(os, "sched_setaffinity"):
        with contextlib.suppress(OSError):
            allowed = sorted(os.sched_getaffinity(0))
            os.sched_setaffinity(0, [allowed[_this_thread.number % len(allowed)]])
            os.sched_setaffinity(0, allowed)


@dataclass(frozen=True)
class Workers:
    """Runs the chunks of one fit.

    Results come in the order of the chunks, so a sum over them does not depend on the number of
    threads. Mapped functions should spend their time in code that releases the GIL.
    """

    threads: int = 1
    cancel: threading.Event | None = None

    def check(self) -> None:
        """Raise `Cancelled` if the fit has been asked to stop."""
        if self.cancel is not None and self.cancel.is_set():
            raise Cancelled

    def map(
        self, function: Callable[[Chunk], Result], chunks: Collection[Chunk]
    ) -> Iterator[Result]:
        """Yield `function(chunk)` for each chunk, holding only a few results at a time."""

        def run(chunk: Chunk) -> Result:
            self.check()
            _step_aside()
            return function(chunk)

        if self.threads == 1 or len(chunks) == 1:
            for chunk in chunks:
                self.check()
                yield function(chunk)
            return
        pool = _pool(self.threads, os.getpid())
        pending: deque[Future[Result]] = deque()
        try:
            for chunk in chunks:
                pending.append(pool.submit(run, chunk))
                if len(pending) > 2 * self.threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            wait([future for future in pending if not future.cancel()])
