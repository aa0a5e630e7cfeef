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
from learnreg_fem.study.spreading import Progress

_STAGES = {"draws": "Drawing", "calibration": "Calibrating, once for these sensors"}


class Drawer:
    """Calibrations are kept in the first of `folders` that can be written, and sought in all.

    Call it on every rank: chains are spread over all groups.
    """

    def __init__(self, patches: Patches, folders: Sequence[Path], progress: Progress) -> None:
        self._patches, self._folders, self._progress = patches, folders, progress
        self._kept = on_root(MPI.COMM_WORLD, self._read)

    def __call__(self, misfit: Misfit, noise: float, count: int, seed: int) -> Ensemble:
        """`count` draws, where the readings' errors are `noise` times the misfit's sigma."""
        options = {"noise": noise, "progress": self._report}
        suitable = (kept for kept in self._kept if kept.suits(self._patches, misfit, noise))
        if (calibration := next(suitable, None)) is None:
            self._kept.append(calibration := calibrate(self._patches, misfit, **options))
            on_root(MPI.COMM_WORLD, lambda: self._write(calibration))
        return draw(
            self._patches, misfit, count=count, seed=seed, calibration=calibration, **options
        )

    def _report(self, stage: str, done: int, total: int) -> None:
        self._progress(_STAGES[stage], done, total, "")

    def _read(self) -> list[Calibration]:
        kept = []
        for folder in self._folders:
            for path in sorted(folder.glob("calibration-*.npz")):
                # One that is damaged is made anew.
                with suppress(InputError):
                    kept.append(Calibration.load(path))
        return kept

    def _write(self, calibration: Calibration) -> None:
        marks = f"{calibration.energy} {calibration.layout.round(0).tolist()}"
        name = f"calibration-{hashlib.sha256(marks.encode()).hexdigest()[:8]}.npz"
        for folder in self._folders[:-1]:
            with suppress(LearnregError):
                return calibration.save(folder / name)
        return calibration.save(self._folders[-1] / name)
