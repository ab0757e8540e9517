"""Jobs on the workers of a Dask cluster, which keep the data that they were once sent."""

import pickle
import threading
import time
import weakref
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import emstudio
from emstudio.base.memory import CACHE_SHARE, caches
from emstudio.core.parallel import Resident, Workers

#: In seconds: the wait for the scheduler, for a worker to join, and between looks at Stop.
CONNECTING, JOINING, POLL = 3, 30, 0.1
#: So often it looks for workers that have joined.
RECOUNT = 5
#: A job is given up once it has been lost this often.
MOST_LOSSES = 5
#: A function whose pickle is longer is sent once to each worker, and not with each job.
SHORT = 2**16


class _Parcel:
    """Dask's own unpacking may leave arrays unaligned, which the kernels cannot take."""

    def __init__(self, packed: bytes) -> None:
        self._packed, self._contents, self._lock = packed, None, threading.Lock()

    @classmethod
    def of(cls, contents: object) -> "_Parcel":
        return cls(pickle.dumps(contents, 5))

    def __len__(self) -> int:
        return len(self._packed)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (self._packed or pickle.dumps(self._contents, 5),)

    def open(self) -> Any:
        with self._lock:
            if self._packed:
                self._contents, self._packed = pickle.loads(self._packed), b""
        return self._contents


def _work(version: str, function: _Parcel, *job: _Parcel) -> _Parcel:
    from distributed import get_worker

    if version != emstudio.__version__:
        raise ValueError(f"A worker has EM Studio {emstudio.__version__}, and this is {version}.")
    if limit := get_worker().memory_manager.memory_limit:
        caches.most = min(caches.most, CACHE_SHARE * limit)
    return _Parcel.of(function.open()(Workers(), *(parcel.open() for parcel in job)))


@dataclass
class _Task:
    job: tuple[Any, ...]
    turn: int  # among the jobs of one call that share their data
    worker: str = ""
    future: Any = None
    losses: int = 0


def _connect(address: str) -> Any:
    """On a thread of its own, since Dask waits for ever for a server that says nothing."""
    try:
        from distributed import Client
    except ImportError:
        raise ConnectionError(
            "A cluster needs Dask. Install EM Studio with its extra `cluster`."
        ) from None
    answer = Future[Any]()

    def attempt() -> None:
        try:
            answer.set_result(Client(address, timeout=CONNECTING, set_as_default=False))
        except Exception as error:  # whatever answers there may say anything
            answer.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    try:
        return answer.result(1.5 * CONNECTING)
    except Exception as error:
        answer.add_done_callback(lambda late: late.exception() or late.result().close())
        raise ConnectionError(
            f"No Dask scheduler answers at {address}. Check the address, as in "
            "tcp://host:8786, or leave it out to work on this computer."
        ) from error


class Cluster:
    """A connection to a scheduler. Functions and jobs must be fit for `pickle`."""

    def __init__(self, address: str) -> None:
        self.address, self._client = address, _connect(address)
        self._live: list[str] = []
        self._counted, self._most = 0.0, 0
        self._homes = weakref.WeakKeyDictionary[Resident, dict[int, str]]()
        self._copies = weakref.WeakKeyDictionary[Resident, dict[str, Any]]()

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=CONNECTING)

    def run(
        self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]], workers: Workers
    ) -> Iterator[Any]:
        """The results, in the jobs' order. A job that is lost with its worker goes to another."""
        code, sent, turns = _Parcel.of(function), dict[str, Any](), Counter[int]()
        tasks = []
        if time.monotonic() > self._counted + RECOUNT:
            self._live = []
        for job in jobs:
            tasks.append(_Task(job, turns[id(job[0])]))
            turns[id(job[0])] += 1
        try:
            while tasks:
                for task in tasks:
                    if task.future is None or task.future.status in ("cancelled", "lost"):
                        self._submit(task, code, sent, workers)
                workers.check()
                if (parcel := self._result(tasks[0])) is not None:
                    del tasks[0]
                    yield parcel.open()
        finally:
            tasks.clear()  # Dask drops the work that nobody waits for

    def _result(self, task: _Task) -> _Parcel | None:
        from distributed import CancelledError, KilledWorker

        try:
            return task.future.result(POLL)
        except TimeoutError:
            if task.future.status == "error":
                task.future.result()
            if self._client.status != "running":
                raise self._gone() from None
        except (CancelledError, KilledWorker):
            task.future = None
        except ModuleNotFoundError as error:
            raise ConnectionError(f"The cluster's workers lack {error.name}.") from error
        return None

    def _submit(self, task: _Task, code: _Parcel, sent: dict[str, Any], workers: Workers) -> None:
        while True:
            workers.check()
            if task.worker:
                task.losses, self._live = task.losses + 1, []
            if task.losses > MOST_LOSSES:
                raise ConnectionError("The cluster's workers keep dying. They may lack memory.")
            task.worker = worker = self._home(task, workers)
            try:
                parts = [
                    self._copy(code, worker, sent) if len(code) > SHORT else code,
                    *(self._part(item, worker) for item in task.job),
                ]
                task.future = self._client.submit(
                    _work, emstudio.__version__, *parts, workers=[worker], pure=False
                )
                return
            except (OSError, KeyError):
                time.sleep(POLL)  # the worker went meanwhile

    def _part(self, item: Any, worker: str) -> Any:
        if not isinstance(item, Resident):
            return _Parcel.of(item)
        return self._copy(item, worker, self._copies.setdefault(item, {}))

    def _copy(self, item: Any, worker: str, copies: dict[str, Any]) -> Any:
        if worker not in copies or copies[worker].status != "finished":
            parcel = item if isinstance(item, _Parcel) else _Parcel.of(item)
            (copies[worker],) = self._client.scatter(
                [parcel], workers=[worker], hash=False, timeout=CONNECTING
            )
        return copies[worker]

    def _home(self, task: _Task, workers: Workers) -> str:
        """The worker that has the job's data; or else the one that has least."""
        waited = time.monotonic()
        while not self._live:
            workers.check()
            try:
                threads = self._client.nthreads() if self._client.status == "running" else None
            except OSError:
                threads = None
            if threads is None:
                raise self._gone()
            self._live = sorted(Counter(threads).elements())  # once for each thread
            self._counted = time.monotonic()
            if len(self._live) > self._most:  # share the data out anew
                self._most = len(self._live)
                self._homes.clear()
                self._copies.clear()
            if not self._live:
                if time.monotonic() > waited + JOINING:
                    raise ConnectionError(f"The scheduler at {self.address} has no workers.")
                workers.report("waiting for a worker to join the cluster")
                time.sleep(POLL)
        homes = self._homes.setdefault(task.job[0], {})
        if homes.get(task.turn) not in self._live:
            loads = Counter(name for own in self._homes.values() for name in own.values())
            homes[task.turn] = min(self._live, key=lambda w: loads[w] / self._live.count(w))
        return homes[task.turn]

    def _gone(self) -> ConnectionError:
        return ConnectionError(f"The scheduler at {self.address} has stopped answering.")
