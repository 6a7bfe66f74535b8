"""Computing a study's points in parallel: in local processes, on the user's executor, or with Dask.

The local workers are not a `ProcessPoolExecutor`, which breaks as a whole when one dies, cannot tell which
task broke it, and cannot be stopped at once. They are spawned: a fork copies the locks of Aer's and
Qiskit's threads, and may hang on them.
"""

import multiprocessing
import pickle
import signal
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from qpde._errors import InputError
from qpde._program import require_picklable
from qpde.problems.names import brief
from qpde.problems.problem import Problem
from qpde.studies.measure import failure, measure
from qpde.studies.plan import Task
from qpde.studies.point import Point

CONNECT_SECONDS = 15
Keep = Callable[[Point], None]
_ATTEMPTS = 2


def check_executor(executor: object, tasks: Sequence[Task]) -> None:
    if not (isinstance(executor, str) or hasattr(executor, "submit")):
        raise InputError(
            f"executor: expected a concurrent.futures executor or a Dask scheduler's address, but got "
            f"{brief(executor)}. For a number of processes, give workers."
        )
    if isinstance(executor, ProcessPoolExecutor):
        require_sendable(tasks)
        context = getattr(executor, "_mp_context", None)
        if context is not None and context.get_start_method() == "fork":
            warnings.warn(
                "this pool forks, and may hang if Qiskit's or Aer's threads have started. Give workers=N, "
                'or make the pool with mp_context=multiprocessing.get_context("spawn").',
                stacklevel=4,
            )


def on_executor(tasks: Sequence[Task], given: Any, keep: Keep, say: Callable[[str], None]) -> None:
    """Compute the tasks on an executor, which stays open. `keep` gets each point, and `say` each message.

    A dying worker takes other tasks along, so each lost task is tried again alone.
    """
    with _opened(given, say) as executor:
        lost = _gather(tasks, executor, keep)
        if isinstance(given, ProcessPoolExecutor) and any(isinstance(e, BrokenExecutor) for _, e in lost):
            say("A worker died and broke the pool. The points that are left go to a new process.")
            on_workers([task for task, _ in lost], 1, keep, say)
            return
        for task, _ in lost:
            say(f"The executor lost {task.method} at {task.step.label}. The point is tried again.")
            for _, error in _gather([task], executor, keep):
                keep(failure(task, error))


def _gather(tasks: Sequence[Task], executor: Executor, keep: Keep) -> list[tuple[Task, BaseException]]:
    """Run the tasks, and return those that the executor lost, each with its error."""
    futures: dict[Future[Point], Task] = {}
    lost: list[tuple[Task, BaseException]] = []
    try:
        for task in tasks:
            try:
                futures[executor.submit(measure, task)] = task
            except BrokenExecutor as error:
                lost.append((task, error))
            except RuntimeError as error:
                raise InputError(f"executor: {error}. Give one that is still open.") from None
        for future in as_completed(futures):
            task = futures[future]
            if future.cancelled():
                keep(task.point("failed", reason="the executor cancelled it"))
            elif (fault := future.exception()) is None:
                keep(future.result())
            elif isinstance(fault, KeyboardInterrupt):
                raise fault
            else:
                lost.append((task, fault))
            del futures[future]
    finally:
        for future in [future for future in futures if not future.cancel()]:
            if future.done() and future.exception() is None:
                keep(future.result())
    return lost


@contextmanager
def _opened(given: Any, say: Callable[[str], None]) -> Iterator[Executor]:
    if not isinstance(given, str):
        yield given.get_executor(pure=False) if hasattr(given, "get_executor") else given  # a Dask client
        return
    with _client(given) as client:
        if not client.nthreads():
            say(f"The scheduler at {given} has no workers yet. Waiting for one.")
        yield client.get_executor(pure=False)


def _client(address: str) -> Any:
    if not address.strip():
        raise InputError("scheduler: the address is empty. Give the one that `dask scheduler` prints.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError("scheduler: this needs Dask. Install it with: pip install 'qpde[dask]'") from None
    try:
        return Client(address.strip(), timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"scheduler: cannot connect to {brief(address)}: {error}. Give the address that "
            "`dask scheduler` prints, as tcp://HOST:PORT."
        ) from None


def require_sendable(tasks: Sequence[Task]) -> None:
    for task in tasks:
        if isinstance(task.step.problem, Problem):
            require_picklable(task.step.problem)


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,), daemon=True)
        self.process.start()
        far_end.close()

    def give(self, task: Task, attempt: int) -> None:
        self.task, self.attempt = task, attempt
        with suppress(OSError):  # its death shows when the answer is read
            self.pipe.send_bytes(pickle.dumps(task))

    def answer(self) -> Point | None:
        """The point that the worker computed, or None if it has died."""
        try:
            answer = self.pipe.recv()
        except (EOFError, OSError):
            self.process.join(5)
            return None
        return answer if isinstance(answer, Point) else failure(self.task, answer)

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


def on_workers(tasks: Sequence[Task], count: int, keep: Keep, say: Callable[[str], None]) -> None:
    """Compute the tasks in `count` processes. One whose worker dies is tried once more, after the others."""
    waiting = deque((task, 1) for task in tasks)
    workers: list[_Worker] = []
    try:
        while waiting or workers:
            while waiting and len(workers) < count:
                workers.append(_Worker())
                workers[-1].give(*waiting.popleft())
            ready = wait([worker.pipe for worker in workers])
            for worker in [worker for worker in workers if worker.pipe in ready]:
                task, point = worker.task, worker.answer()
                if point is not None:
                    keep(point)
                elif worker.attempt < _ATTEMPTS:
                    say(f"The worker on {task.method} at {task.step.label} died. The point is tried again.")
                    waiting.append((task, worker.attempt + 1))
                else:
                    keep(task.point("failed", reason=_death(worker.process.exitcode)))
                if point is not None and waiting:
                    worker.give(*waiting.popleft())
                else:
                    worker.stop()
                    workers.remove(worker)
    finally:
        for worker in workers:
            worker.stop()


def _death(status: int | None) -> str:
    if status == 1:
        advice = 'a script must start its study under `if __name__ == "__main__":`'
    else:
        advice = "if it ran out of memory, use fewer workers or count only"
    return f"its worker died twice, last with exit status {status}; {advice}"


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the study, which stops its workers
    with suppress(EOFError, OSError):
        while message := pipe.recv_bytes():
            try:
                task = pickle.loads(message)
            except Exception as error:
                advice = "Define its functions in a module that can be imported"
                pipe.send(pickle.UnpicklingError(f"a worker cannot load the problem: {error}. {advice}."))
            else:
                pipe.send(measure(task))
