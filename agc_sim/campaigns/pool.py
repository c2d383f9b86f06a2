"""Run tasks here, on local cores, or on a Dask cluster, with the same results."""

import os
import signal
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Generic, TypeAlias, TypeVar

from agc_sim.results.origin import whole
from scenarios.errors import InputError

_Task = TypeVar("_Task")
_Answer = TypeVar("_Answer")

Workers: TypeAlias = Any
"""A number of local processes, a Dask scheduler's address, or a ``distributed.Client``."""

_RESTARTS = 3
_CONNECT_S = 10
_THREAD = threading.local()


class Job(Generic[_Task, _Answer]):
    """``prepare(*arguments)`` is called once in each worker, and gives the task function."""

    def __init__(
        self, prepare: Callable[..., Callable[[_Task], _Answer]], *arguments: object
    ) -> None:
        self._token, self._prepare, self._arguments = uuid.uuid4().hex, prepare, arguments

    def prepared(self) -> Callable[[_Task], _Answer]:
        return self._prepare(*self._arguments)


def _work(job: Job[_Task, _Answer], task: _Task) -> _Answer:
    """Each thread prepares its own function: the kernels' scratch arrays are in there."""
    kept = vars(_THREAD)
    if job._token not in kept:
        kept.clear()
        kept[job._token] = job.prepared()
    answer: _Answer = kept[job._token](task)
    return answer


def run_tasks(
    job: Job[_Task, _Answer], tasks: Sequence[_Task], workers: Workers
) -> Iterator[tuple[int, _Answer]]:
    """Each task's position and answer, in the order in which they finish."""
    if isinstance(workers, str) or hasattr(workers, "scheduler_info"):
        return _on_cluster(job, tasks, workers)
    if whole("workers", workers, 1, 1024) == 1 or len(tasks) < 2:
        return enumerate(map(job.prepared(), tasks))
    return _on_cores(job, tasks, workers)


def _on_cores(
    job: Job[_Task, _Answer], tasks: Sequence[_Task], workers: int
) -> Iterator[tuple[int, _Answer]]:
    from joblib.externals.loky import get_reusable_executor

    left, threads = (
        dict(enumerate(tasks)),
        dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"),
    )
    folders = (str(Path.cwd()), *sys.path)
    for restart in range(_RESTARTS + 1):
        executor = get_reusable_executor(
            workers, timeout=30, env=threads, initializer=_follow_parent, initargs=(folders,)
        )
        try:
            futures = {
                executor.submit(_work, job, task): position for position, task in left.items()
            }
            for future in as_completed(list(futures)):
                answer, position = future.result(), futures.pop(future)
                del left[position]
                yield position, answer
            return
        except BrokenExecutor:  # A worker was killed. Its tasks go to new ones.
            if restart == _RESTARTS:
                raise
        finally:
            if left:
                executor.shutdown(wait=False, kill_workers=True)


def _follow_parent(folders: tuple[str, ...]) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it.

    Workers are reused only while this argument stays the same: the parent's working folder and
    import path. After a change there, old workers would find other files under the same names.
    """

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, args=(os.getppid(),), daemon=True).start()


def _on_cluster(
    job: Job[_Task, _Answer], tasks: Sequence[_Task], client: Any
) -> Iterator[tuple[int, _Answer]]:
    try:
        import distributed
    except ImportError:
        raise InputError.at(
            "", "cluster", 'needs Dask; install the extra: pip install ".[dask]"'
        ) from None
    with ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = stack.enter_context(
                    distributed.Client(client, timeout=_CONNECT_S, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                problem = (
                    f"no Dask scheduler answers there ({error}); start one with: dask scheduler"
                )
                raise InputError.at(str(client), "", problem) from None
        # As a task, and not scattered, the job can be sent again if the worker that held it dies.
        shared = client.submit(_same, job, pure=False)
        futures = {
            client.submit(_work, shared, task, pure=False): i for i, task in enumerate(tasks)
        }
        stack.callback(lambda: client.cancel(list(futures)))
        for future in distributed.as_completed(list(futures), loop=client.loop):
            yield futures.pop(future), future.result()


def _same(job: Job[_Task, _Answer]) -> Job[_Task, _Answer]:
    return job
