"""Where work runs: in this process, in local processes, or on Spark. Results are the same."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any, Generic, TypeVar

from das_adapter.spark import first_lines, spark_context
from dpcheck import __version__
from dpcheck.errors import InputError
from dpcheck.files import LASTING_TMPDIR, lasting_temporary_folder, remove_folder, scratch_folder
from dpcheck.shadowing import OWN_PROCESS
from dpcheck.stopping import uninterrupted

MAX_JOBS = 1024  # local processes, or tasks running on Spark at once
EXECUTOR_WAIT_SECONDS = 300  # Spark itself would wait for ever on a cluster with no free worker

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ENVIRONMENT = _ONE_THREAD | OWN_PROCESS

Shared = TypeVar("Shared")


class WorkersLost(RuntimeError):
    """The workers failed for a reason outside the inputs, so there is no verdict yet."""

    exit_code = 3


@dataclass(frozen=True)
class Workers(Generic[Shared]):
    """`submit(work)` calls `work(shared)` somewhere; both must be picklable.

    `capacity()` is how many calls should be under way for no worker to stand idle.
    """

    submit: Callable[[Callable[[Shared], Any]], Future[Any]]
    capacity: Callable[[], int]


def start_workers(
    shared: Shared, jobs: int | None, spark: str | None
) -> AbstractContextManager[Workers[Shared]]:
    """Workers on the master `spark`, or else `jobs` local ones: by default, one for each core.

    `shared` is sent to each worker once. Work still under way when the block ends is abandoned.
    """
    from joblib import cpu_count

    if jobs is not None and not 1 <= jobs <= MAX_JOBS:
        raise InputError(f"jobs must be from 1 to {MAX_JOBS:,}, not {jobs:,}")
    if spark is not None:
        return _on_spark(shared, spark)
    jobs = jobs or cpu_count()
    return _in_this_process(shared) if jobs == 1 else _in_processes(shared, jobs)


@contextmanager
def _in_this_process(shared: Shared) -> Iterator[Workers[Shared]]:
    def submit(work: Callable[[Shared], Any]) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(work(shared))
        return future

    yield Workers(submit, lambda: 1)


@contextmanager
def _in_processes(shared: Shared, jobs: int) -> Iterator[Workers[Shared]]:
    from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

    # Workers that are killed cannot remove their temporary files, so those go in a folder of ours.
    with scratch_folder() as folder:
        folders = {"TMPDIR": str(folder), LASTING_TMPDIR: str(lasting_temporary_folder())}
        if _can_block_signals():
            with _deaf_to_terminal():
                resource_tracker.ensure_running()  # here, since starting it unblocks SIGINT
        with _deaf_to_terminal():
            pool = ProcessPoolExecutor(
                jobs,
                initializer=_start_process,
                initargs=(shared, os.getpid(), folder),
                env=_ENVIRONMENT | folders,
            )
        try:
            submit = _deaf_to_terminal()(partial(pool.submit, _in_process))
            yield Workers(submit, lambda: 3 * jobs)
            pool.shutdown()
        except BrokenProcessPool as error:
            raise WorkersLost(
                "a worker died, perhaps for lack of memory; try fewer --jobs"
            ) from error
        finally:
            with uninterrupted():
                pool.shutdown(kill_workers=True)


def _can_block_signals() -> bool:
    """Windows cannot, so its workers hear Ctrl-C until they have started, and then ignore it."""
    return hasattr(signal, "pthread_sigmask") and hasattr(signal, "SIGHUP")


@contextmanager
def _deaf_to_terminal() -> Iterator[None]:
    """Processes that the block starts never get Ctrl-C or a hang-up: those are ours to handle."""
    if not _can_block_signals():
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


_process_shared: Any


def _start_process(shared: object, parent: int, folder: Path) -> None:
    global _process_shared
    _process_shared = shared
    if not _can_block_signals():
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with, args=(parent, folder), daemon=True).start()


def _exit_with(parent: int, folder: Path) -> None:
    """A parent that is killed cannot stop its workers, so they watch for that themselves."""
    if sys.platform == "win32":  # where an orphan keeps the number of its parent
        import _winapi

        handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
        _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)
    remove_folder(folder)
    os._exit(1)


def _in_process(work: Callable[[Any], Any]) -> Any:
    return work(_process_shared)


@contextmanager
def _on_spark(shared: Shared, master: str) -> Iterator[Workers[Shared]]:
    """Each call is a Spark job of its own, so it comes back as it ends, and is retried if lost."""
    settings = {f"spark.executorEnv.{name}": value for name, value in _ENVIRONMENT.items()}
    # The context stops first, which ends the jobs that the threads are waiting for.
    with ThreadPoolExecutor(MAX_JOBS) as threads, spark_context(master, settings) as context:
        _require_same_version(threads.submit(_spark_job, context, _installed_version), master)
        broadcast = context.broadcast(shared)
        scheduler = context._jsc.sc()

        def submit(work: Callable[[Shared], Any]) -> Future[Any]:
            return threads.submit(_spark_job, context, partial(_on_executor, work, broadcast))

        yield Workers(submit, lambda: min(2 * scheduler.defaultParallelism(), MAX_JOBS))


def _require_same_version(answer: Future[str], master: str) -> None:
    try:
        version = answer.result(EXECUTOR_WAIT_SECONDS)
    except TimeoutError:
        raise WorkersLost(f"{master} gave no worker in {EXECUTOR_WAIT_SECONDS} seconds") from None
    except WorkersLost as error:
        raise InputError(
            f"the workers of {master} cannot run DPCheck: install it on each, and set "
            f"PYSPARK_PYTHON to the Python that has it. {error}"
        ) from error
    if version != __version__:
        raise InputError(f"the workers of {master} have DPCheck {version}, not {__version__}")


def _installed_version() -> str:
    return __version__


def _on_executor(work: Callable[[Any], Any], broadcast: Any) -> Any:
    try:
        return work(broadcast.value)
    except InputError as error:  # Spark would retry it, and bury the message in a Java stack
        return error


def _spark_job(context: Any, work: Callable[[], Any]) -> Any:
    try:
        (answer,) = context.parallelize([0], 1).map(lambda _: work()).collect()
    except Exception as error:
        raise WorkersLost(f"Spark failed: {first_lines(error)}") from error
    if isinstance(answer, InputError):
        raise answer
    return answer
