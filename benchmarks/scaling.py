"""Measure how time and memory grow with ranks, unknowns and tasks. Run it without mpirun."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import processor

# isort: split
import common

HERE = Path(__file__).parent
# Cells per side, for about ten times the unknowns from one to the next.
MESHES = {2: (100, 316, 1000), 3: (31, 67)}
PARTITIONED = 46
REPEATS = 3
QUICK_DEMOS = ("rediscover_l2", "compensate_noise", "two_coefficients", "regions")


def execute(*command, ranks=1, **variables):
    """The output of a command, which must not inherit this process's MPI."""
    ours = ("PMI", "OMPI_", "HYDRA_")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(ours)} | variables
    command = [*(("mpirun", "-n", ranks) if ranks > 1 else ()), *command]
    return subprocess.check_output([*map(str, command)], env=environment, text=True)


def measure(*arguments, **options):
    output = execute(sys.executable, HERE / "workloads.py", *arguments, **options)
    result = json.loads(output.splitlines()[-1])
    print(*arguments, options, result, flush=True)
    return result


def two_against_one(*arguments):
    """The median runs on two ranks and on one. They take turns, so that drift hits both alike."""
    pairs = [{n: measure(*arguments, ranks=n) for n in (2, 1)} for _ in range(REPEATS)]
    seconds = {n: [pair[n]["seconds"] for pair in pairs] for n in (2, 1)}
    runs = {n: pairs[np.argsort(times)[REPEATS // 2]][n] for n, times in seconds.items()}
    speedup = runs[1]["seconds"] / runs[2]["seconds"]
    return {"ranks": runs, "speedup": speedup, "all_seconds": seconds}


def training(seed):
    results = two_against_one("training", seed)
    return results | {"two_serial_runs_at_once": measure("training", seed, 1, ranks=2)}


def partitioned(seed):
    work, direct = ("hypergradient", 3, PARTITIONED), "-state_pc_type cholesky"
    return two_against_one(*work) | {"serial_direct": measure(*work, PETSC_OPTIONS=direct)}


def unknowns(seed):
    return {
        f"{dimension}d": [measure("hypergradient", dimension, cells) for cells in sides]
        for dimension, sides in MESHES.items()
    }


def tasks(seed):
    return [measure("many_tasks", count, ranks=2) for count in (250, 2500)]


def start_up(seed):
    """Forms compiled by the first and the second run of demos, and the time of --help."""
    compiled, times = {}, []
    with tempfile.TemporaryDirectory() as folder:
        for demo in QUICK_DEMOS:
            counts = [len(list(Path(folder).rglob("*.so")))]
            for _ in range(2):
                script = HERE.parent / "demos" / f"{demo}.py"
                execute(sys.executable, script, "--out", Path(folder) / demo, XDG_CACHE_HOME=folder)
                counts.append(len(list(Path(folder).rglob("*.so"))))
            compiled[demo] = np.diff(counts).tolist()
    for _ in range(9):
        began = time.perf_counter()
        execute("learnreg", "--help")
        times.append(time.perf_counter() - began)
    return {"forms_compiled_by_run": compiled, "help_seconds": float(np.median(times))}


PARTS = {part.__name__: part for part in (training, partitioned, unknowns, tasks, start_up)}


def draw(summary):
    figure, ((ranks, action), (memory, count)) = common.panels(2, 2)
    names = [name for name in ("training", "partitioned") if name in summary]
    ranks.bar_label(ranks.bar(names, [summary[name]["speedup"] for name in names]), fmt="%.2f")
    ranks.set(ylabel="2 ranks against 1", ylim=(0, 2.2))
    for axes, key in ((action, "seconds_per_action"), (memory, "gigabytes")):
        for label, runs in summary.get("unknowns", {}).items():
            axes.loglog(*np.transpose([(r["unknowns"], r[key]) for r in runs]), "o-", label=label)
            axes.legend()
        axes.set(xlabel="unknowns", ylabel=key.replace("_", " "))
    runs = summary.get("tasks", [])
    count.plot([0] + [r["tasks"] for r in runs], [0] + [r["seconds"] for r in runs], "o-")
    count.set(xlabel="tasks", ylabel="seconds for three steps")
    return figure


def main(arguments):
    path = arguments.out / "summary.json"
    # Parts take minutes each, so those measured earlier into this folder stay.
    summary = json.loads(path.read_text()) if arguments.only and path.exists() else {}
    for name in arguments.only or PARTS:
        summary |= {name: PARTS[name](arguments.seed), "processor": processor()}
        common.save(arguments.out, summary, scaling=draw(summary))


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, help="the parts to measure")
    common.run(main, parser)
