"""Start programs and tests under mpirun, with a time-out, so that a hang fails."""

import os
import signal
import subprocess
from pathlib import Path

import cores

ROOT = Path(__file__).parents[2]


def start(*command, ranks=1, **options):
    """Start a command in a process group of its own, with its output captured."""
    prefix = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    if prefix:
        cores.take_all()
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}
    return subprocess.Popen(
        [*prefix, *map(str, command)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **{"cwd": ROOT, "env": environment} | options,
    )


def launch(*command, ranks=1, timeout=400, status=0, **options):
    """Run a command to its end and check its exit status, unless `status` is None."""
    process = start(*command, ranks=ranks, **options)
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        out, err = process.communicate()
        raise AssertionError(f"no end after {timeout} s:\n{out}\n{err}") from None
    assert status in (None, process.returncode), f"status {process.returncode}:\n{out}\n{err}"
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)
