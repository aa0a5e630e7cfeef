"""The commands. Each loads its function when it runs, so that `--help` answers at once."""

import json
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

import learnreg_fem
from learnreg_fem._libraries import require_dolfinx
from learnreg_fem.cli.outcome import FAILED, stopping_on_signals
from learnreg_fem.cli.progress import Show, showing_progress
from learnreg_fem.cli.tables import print_table

app = Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Study = Annotated[Path, Argument(metavar="STUDY", help="The study's TOML file.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder to write to.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an existing result.")]
GroupSize = Annotated[int, Option(min=1, metavar="N", help="Ranks that share a partitioned mesh.")]


@contextmanager
def _working(advice: str = "") -> Iterator[Show]:
    # It comes first, since PETSc takes over SIGTERM when it is loaded.
    require_dolfinx()
    from learnreg_fem.study.outputs import discard_unfinished

    with stopping_on_signals(advice, discard_unfinished), showing_progress() as progress:
        yield progress


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"learnreg {learnreg_fem.__version__}")
        raise Exit


@app.callback()
def learnreg(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find a PDE's coefficient from readings: alone, with a picture, or with known specimens."""


@app.command()
def example(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write to.")],
    kind: Annotated[
        str, Option(metavar="NAME", help="aquifer, tank, tensile, pumping, or by default bracket.")
    ] = "bracket",
    overwrite: Overwrite = False,
) -> None:
    """Write a small complete study."""
    with _working() as progress:
        from learnreg_fem.study.examples import next_commands, write_example

        study = write_example(folder, kind=kind, overwrite=overwrite, progress=progress)
    print(f"Wrote {study}. Next:")
    for words in next_commands(study, kind):
        print("  learnreg", shlex.join(map(str, words)))


@app.command()
def mesh(
    file: Annotated[Path, Argument(metavar="FILE", help="A Gmsh, XDMF, VTU, VTK or Abaqus mesh.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Describe a mesh and its groups."""
    require_dolfinx()
    found = learnreg_fem.study.describe_mesh_file(file)
    if as_json:
        print(json.dumps(found, indent=2))
        return
    print("Dimension {dimension}, {cells} cells, measure {measure:.7g}".format(**found))
    rows = [[g["name"] or "", g["tag"], g["dimension"], g["measure"]] for g in found["groups"]]
    if rows:
        print_table(["group", "tag", "dimension", "measure"], rows, ".7g")
    else:
        print('It has no groups. "boundary" names its whole boundary.')


@app.command()
def simulate(
    study: Study,
    out: Out,
    count: Annotated[int | None, Option(min=1, metavar="N", help="How many samples.")] = None,
    truth: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Use this truth. May be repeated.")
    ] = None,
    seed: Annotated[
        int | None, Option(min=0, metavar="N", help="By default, made from the name of DIR.")
    ] = None,
    overwrite: Overwrite = False,
    group_size: GroupSize = 1,
) -> None:
    """Make noisy samples from random or given truths."""
    with _working() as progress:
        folders = learnreg_fem.study.simulate_samples(
            study,
            out,
            count,
            truths=truth or (),
            seed=seed,
            overwrite=overwrite,
            group_size=group_size,
            progress=progress,
        )
    print(f"Wrote {len(folders)} sample(s) to {out}.")


@app.command()
def check(
    study: Study,
    samples: Annotated[
        list[Path] | None, Argument(metavar="[SAMPLE]...", help="More folders to check.")
    ] = None,
    group_size: GroupSize = 1,
) -> None:
    """Validate a study and its samples, and test the derivatives."""
    with _working() as progress:
        result = learnreg_fem.study.check_study(
            study, samples or (), group_size=group_size, progress=progress
        )
    counts = [f"{len(names)} {role}" for role, names in result.samples.items()]
    print("Samples:", ", ".join(counts) or "none were named")
    how = f"trained on {result.source}" if result.source else "fitted to each sample's readings"
    print(f"Regularizer: {result.regularizer}, {how}")
    for title, values in (("Noise", result.noise), ("Initial value", result.initial)):
        listed = ", ".join(f"{name} {value:.4g}" for name, value in values.items())
        print(f"{title}: {listed or 'from each sample'}")
    print(result.verification)
    if not result.verification.passed:
        print("A test failed. Check that the model is smooth, and well posed within the bounds.")
        raise Exit(FAILED)
    print(f"The study is ready to {'train' if result.source else 'reconstruct'}.")


@app.command()
def train(
    study: Study,
    out: Out,
    resume: Annotated[bool, Option("--resume", help="Go on from the checkpoint in DIR.")] = False,
    overwrite: Overwrite = False,
    group_size: GroupSize = 1,
) -> None:
    """Train a regularizer, and write a report."""
    with _working(" Add --resume to go on from the last checkpoint.") as progress:
        summary = learnreg_fem.study.train_study(
            study, out, resume=resume, overwrite=overwrite, group_size=group_size, progress=progress
        )
    if errors := summary.get("errors"):
        kinds = [kind for kind in (summary["baseline"], summary["regularizer"]) if kind]
        rows = [[role, *(error[kind] for kind in kinds)] for role, error in errors.items()]
        print_table(["error on", *kinds], rows, ".1%")
    print(summary["verdict"])
    print(f"Wrote {out / 'regularizer.npz'} and {out / 'report.html'}.")


@app.command()
def reconstruct(
    study: Study,
    samples: Annotated[list[Path], Argument(metavar="SAMPLE...", help="Folders of readings.")],
    out: Out,
    regularizer: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A trained regularizer.npz. Without it, one is trained first and kept in DIR, or "
            "fitted to each sample if the study has no examples.",
        ),
    ] = None,
    overwrite: Overwrite = False,
    group_size: GroupSize = 1,
) -> None:
    """Find the coefficients of samples, with their uncertainty."""
    with _working() as progress:
        results = learnreg_fem.study.reconstruct_samples(
            study,
            samples,
            regularizer,
            out,
            overwrite=overwrite,
            group_size=group_size,
            progress=progress,
        )
    rows = [[r["sample"], r["regularizer"], r["misfit"], r["noise"], _error(r)] for r in results]
    print_table(["sample", "regularizer", "misfit", "noise", "error"], rows, ".4g")
    for result in results:
        if len(results) == 1 or not result["trusted"]:
            print(f"{result['sample']}: {result['verdict']}")
    if regularizer is None and results[0]["regularizer_file"]:
        print(f"Kept {results[0]['regularizer_file']}, which --regularizer can name.")
    page = out / (results[0]["sample"] if len(results) == 1 else "<sample>") / "report.html"
    print(f"Wrote a folder for each to {out}. Open {page}.")


def _error(result: dict[str, Any]) -> str:
    if result["error"] is None:
        return "uniform truth" if result["has_truth"] else "no truth"
    return f"{result['error']:.1%}"
