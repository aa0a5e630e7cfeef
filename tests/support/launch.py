"""Start programs and tests under mpirun, with a time-out, so that a hang fails."""

import os
import runpy
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

ROOT = Path(__file__).parents[2]
# Ranks share two cores with other tests, so one that waits must let go of its own.
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "100")


def start(*command, ranks=1, **options):
    """Start a command in a process group of its own, with its output captured."""
    prefix = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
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


def run_demo(name, *arguments, ranks=1):
    """Run a demo to its end. On one rank it runs in this process, which spares the imports."""
    command = [str(word) for word in (ROOT / "demos" / f"{name}.py", *arguments)]
    if ranks > 1:
        launch(sys.executable, *command, ranks=ranks)
        return
    with mock.patch.multiple(sys, argv=command, path=[str(ROOT / "demos"), *sys.path]):
        runpy.run_path(command[0], run_name="__main__")
