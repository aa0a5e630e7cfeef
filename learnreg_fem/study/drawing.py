"""Draws from a study's patch energy, calibrated once for each layout of sensors."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from learnreg_fem._errors import InputError, LearnregError
from learnreg_fem._parallel import on_root
from learnreg_fem.inversion.chains.drawing import calibrate, draw
from learnreg_fem.inversion.chains.intervals import Calibration
from learnreg_fem.inversion.ensemble import Ensemble
from learnreg_fem.misfit.misfit import Misfit
from learnreg_fem.regularizers.patches.regularizer import Patches
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.regularizers import draw_count
from learnreg_fem.study.spreading import Progress

_STAGES = {"draws": "Drawing", "calibration": "Calibrating, once for these sensors"}


class Drawer:
    """Calibrations are kept in the first of `folders` that can be written, and sought in all.

    Call it on every rank: chains are spread over all groups.
    """

    def __init__(
        self, problem: Problem, patches: Patches, folders: Sequence[Path], progress: Progress
    ) -> None:
        self._patches, self._folders, self._progress = patches, folders, progress
        self._count, self._seed = draw_count(problem), problem.settings.training.seed
        self._specimens = problem.settings.regularizer.calibration
        self._stem = "calibration" + (f"-on-{self._specimens}" if self._specimens else "")
        self._kept = on_root(MPI.COMM_WORLD, self._read)

    def __call__(self, misfit: Misfit, noise: float) -> Ensemble:
        """The readings' errors are `noise` times the misfit's sigma."""
        return draw(
            self._patches,
            misfit,
            count=self._count,
            seed=self._seed,
            noise=noise,
            calibration=self._specimens != 0 and self._calibration(misfit, noise),
            progress=self._report,
        )

    def _calibration(self, misfit: Misfit, noise: float) -> Calibration:
        for kept in self._kept:
            if kept.suits(self._patches, misfit, noise):
                return kept
        made = calibrate(
            self._patches, misfit, specimens=self._specimens, noise=noise, progress=self._report
        )
        self._kept.append(made)
        on_root(MPI.COMM_WORLD, lambda: self._write(made))
        return made

    def _report(self, stage: str, done: int, total: int) -> None:
        self._progress(_STAGES[stage], done, total, "")

    def _read(self) -> list[Calibration]:
        kept = []
        for folder in self._folders:
            for path in sorted(folder.glob(f"{self._stem}-????????.npz")):
                # One that is damaged is made anew.
                with suppress(InputError):
                    kept.append(Calibration.load(path))
        return kept

    def _write(self, calibration: Calibration) -> None:
        marks = f"{calibration.energy} {calibration.layout.round(0).tolist()}"
        name = f"{self._stem}-{hashlib.sha256(marks.encode()).hexdigest()[:8]}.npz"
        for folder in self._folders[:-1]:
            with suppress(LearnregError):
                return calibration.save(folder / name)
        return calibration.save(self._folders[-1] / name)
