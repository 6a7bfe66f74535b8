"""Fetching the counts of a submitted job, and decoding them with the job file alone."""

import math
import time
import warnings
from pathlib import Path
from typing import Any

from qpde._errors import InputError, JobError
from qpde._output import PathLike
from qpde.backends import ibm, job_file
from qpde.backends.job_file import JobFile
from qpde.backends.job_result import JobResult
from qpde.backends.native import REGISTER
from qpde.backends.submit import recovered
from qpde.problems.checks import positive, whole
from qpde.readout.decoder import NoSuccessError

_POLL = 5.0
"""Seconds between two requests for a job's status."""
_AGAIN = "To run it again, submit with another job file."


def fetch(
    path: PathLike,
    *,
    wait: bool = False,
    timeout: float | None = None,
    service: Any = None,
    modes: int | None = None,
) -> JobResult:
    """The result of a submitted job. Its counts go into the job file, so a later call needs no network.

    Raises `JobError` if there is no result, or none yet.

    Args:
        path: The job file that `submit` wrote.
        wait: Wait until the job has ended.
        timeout: Wait for at most this many seconds.
        service: A `QiskitRuntimeService`, if not that of the saved default account.
        modes: Keep only so many low modes of signed fields along each axis. The same job serves any number.

    >>> program = qpde.compile(qpde.Poisson(qpde.Grid([4]), source=1), "spectral")
    >>> qpde.fetch(qpde.submit(program, "fake_manila", "fetched.json", shots=100).path).fields["u"].shape
    (3,)
    """
    patience = positive(timeout, "timeout") if timeout is not None else math.inf if wait else 0.0
    record = job_file.read(file := Path(path))
    if record.counts is None:
        if record.local:
            raise JobError(f"{file}: the run on {record.backend} did not finish. Submit it again.", "unsent")
        service = service or ibm.connect()
        if not record.job_id:
            record = recovered(record, ibm.backend_named(record.backend, service))
            if not record.job_id:
                raise JobError(f"{file}: the job never reached IBM Quantum. Submit it again.", "unsent")
            _keep(file, record)
        record = _with_counts(record, service, patience)
        _keep(file, record)
    try:
        return JobResult(record, None if modes is None else whole(modes, "modes"))
    except NoSuccessError as error:
        raise InputError(f"{error}. The counts are in {file}.") from None


def _keep(file: Path, record: JobFile) -> None:
    try:
        job_file.write(file, record)
    except InputError as error:
        warnings.warn(f"The job file was not updated, so the next fetch asks again: {error}", stacklevel=3)


def _with_counts(record: JobFile, service: Any, patience: float) -> JobFile:
    """The record with the job's counts, after waiting at most `patience` seconds for them."""
    name, errors = f"job {record.job_id} on {record.backend}", ibm.runtime(".exceptions")
    with ibm.guarded(f"fetch {name}", service, "Nothing is lost: fetch again."):
        try:
            job = service.job(record.job_id)
            _await(job, name, patience)
            result = job.result()
        except errors.RuntimeJobNotFound:
            raise JobError(f"the account has no {name}. Use the account that sent it.") from None
        except errors.RuntimeInvalidStateError:
            raise JobError(f"{name} was cancelled. {_AGAIN}", "cancelled") from None
        except errors.RuntimeJobMaxTimeoutError:
            cause = "ran past the time that IBM Quantum allows. Take fewer shots."
            raise JobError(f"{name} {cause} {_AGAIN}", "failed") from None
        except errors.RuntimeJobFailureError as error:
            raise JobError(
                f"{name} failed ({ibm.scrubbed(error.message, service)}). {_AGAIN}", "failed"
            ) from None
        if result is None:
            raise JobError(f"IBM Quantum no longer has the result of {name}. {_AGAIN}", "failed")
        return record.changed(counts=[circuit.data[REGISTER].get_counts() for circuit in result])


def _await(job: Any, name: str, patience: float) -> None:
    deadline = time.monotonic() + patience
    while (status := job.status()) not in job.JOB_FINAL_STATES:
        if (left := deadline - time.monotonic()) <= 0:
            state = "running" if status == "RUNNING" else "queued"
            cure = (
                f" after {patience:g} s. It goes on: fetch again."
                if patience
                else ". Fetch later, or --wait."
            )
            raise JobError(f"{name} is still {state}{cure}", state)
        time.sleep(min(_POLL, left))
