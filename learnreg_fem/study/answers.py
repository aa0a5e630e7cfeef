"""From one sample and a regularizer to the answer that is delivered, and the reasons for it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from learnreg_fem._errors import ConvergenceError
from learnreg_fem._mistakes import warn
from learnreg_fem._types import Array
from learnreg_fem.inversion.ensemble import Ensemble
from learnreg_fem.inversion.reconstruction import AstrayWarning, Reconstruction, reconstruct
from learnreg_fem.learning.alone.fitting import Fit, fit
from learnreg_fem.learning.alone.guard import judge
from learnreg_fem.misfit.misfit import Misfit
from learnreg_fem.regularizers.base import Regularizer
from learnreg_fem.regularizers.matern.matern import Matern
from learnreg_fem.regularizers.patches.regularizer import Patches
from learnreg_fem.study.regularizers import Method, draw_count, settings_of
from learnreg_fem.study.reports.record import Answer, Check
from learnreg_fem.study.samples.sample import Sample

# A misfit is a square, so this is twice the largest residual in training, a third of the least.
_MOST_MISFIT, _LEAST_MISFIT = 4, 1 / 9


@dataclass(frozen=True, eq=False)
class Noise:
    """Each reading's standard deviation. `source` ends the sentence "The noise was ..."."""

    sigma: Array
    source: str
    is_fitted: bool = False


@dataclass(frozen=True, eq=False)
class Finding:
    """The `answer`, and the `other` one that it was compared with.

    `overruled` says that the other is the learned one, and `unusual` that the sample is unlike
    those of training. `uniform` has the readings of a specimen without any structure.
    """

    misfit: Misfit
    noise: Noise
    answer: Answer
    reason: str
    other: Answer | None = None
    checks: Sequence[Check] = ()
    uniform: Array | None = None
    overruled: bool = False
    unusual: bool = False


class Case:
    """One sample under a `method`. All of it is collective over the mesh's ranks.

    Making it fits a regularizer to the readings alone. Without a trained one, that is the answer.
    With one, it gives the noise where none is known, a comparison, and intervals where the trained
    one has none of its own.
    """

    def __init__(self, method: Method, sample: Sample) -> None:
        self.method, self.sample, self.misfit = method, sample, sample.misfit(method.noise)
        settings = method.problem.settings
        self._count, self._seed = draw_count(method.problem), settings.training.seed
        self._knows_noise = sample.knows_noise or method.noise is not None
        self._is_guarded = method.is_learned and settings.regularizer.guard is not False
        self._fit = self._fitted()

    @property
    def noise_factor(self) -> float:
        """The readings' errors over the misfit's sigma."""
        return self._fit.noise if self._fit else 1.0

    def finding(self, ensemble: Ensemble | None) -> Finding:
        """The result, given the `ensemble` that a patch energy drew."""
        regularizer, fitted = self.method.regularizer, self._fit
        if self.method.path is None:
            assert fitted is not None
            reason = f"It was fitted to this specimen's readings alone. {fitted.rule}"
            return self._found(self._of_fit(fitted, fitted.draw(self._count, self._seed)), reason)
        checks: list[Check] = []
        if ensemble:
            answer = self._answer(regularizer.kind, ensemble.unknowns, ensemble)
        else:
            with warnings.catch_warnings(action="ignore", category=AstrayWarning):
                result = reconstruct(regularizer, self.misfit, strict=False)
            m, checks = result.unknowns, _like_training(result, regularizer)
            if fitted:
                ensemble = replace(fitted, unknowns=m).draw(self._count, self._seed)
            answer = self._answer(regularizer.kind, m, ensemble, result.failure)
        finding = self._found(answer, self._origin, checks)
        if self._is_guarded and fitted and ensemble:
            finding = self._guarded(finding, ensemble, fitted)
        for check in (doubts := [check for check in finding.checks if check.passed is False]):
            warn(f"{self.sample.folder}: {check.finding}")
        return replace(finding, unusual=bool(doubts))

    def _fitted(self) -> Fit | None:
        method, noise = self.method, None if self._knows_noise else "estimate"
        if method.path is None:
            return fit(method.regularizer, self.misfit, noise=noise)
        needs_noise = isinstance(method.regularizer, Patches) and not self._knows_noise
        if method.problem.settings.regularizer.guard is False and not needs_noise:
            return None
        try:
            return fit(Matern(method.problem.space), self.misfit, noise=noise)
        except ConvergenceError as error:
            if needs_noise:
                raise
            warn(f"{self.sample.folder}: no Matérn prior could be fitted for comparison. {error}")
            return None

    def _guarded(self, finding: Finding, ensemble: Ensemble, fitted: Fit) -> Finding:
        regularizer, comm = self.method.regularizer, self.method.problem.domain.comm
        verdict = judge(regularizer, self.misfit, ensemble, fitted, seed=self._seed, comm=comm)
        said = verdict.reason + " The other answer is in the folder `other`." * verdict.doubted
        check = Check("Do the readings agree with the examples?", not verdict.doubted, said)
        finding = replace(finding, checks=[*finding.checks, check])
        if not verdict.overruled:
            return replace(finding, other=self._of_fit(fitted, verdict.other))
        answer = self._of_fit(fitted, verdict.ensemble)
        reason = f"The readings speak against the examples. {fitted.rule}"
        return replace(finding, answer=answer, other=finding.answer, reason=reason, overruled=True)

    @property
    def _origin(self) -> str:
        source = self.method.regularizer.trained_for.get("study", {}).get("source")
        learned = f"It has learned from {source}, and" if source else "It"
        return f"{learned} was read from {self.method.path}."

    def _found(self, answer: Answer, reason: str, checks: Sequence[Check] = ()) -> Finding:
        sample, fitted = self.sample, self._fit
        if not answer.converged:
            warn(f"{sample.folder}: the solve did not converge, so its result is only approximate.")
        if sample.knows_noise:
            source = "stated in the study or the sample"
        elif self._knows_noise:
            source = "found from the training samples"
        else:
            source = "estimated from these readings" if fitted else "not given"
        sigma = self.noise_factor * sample.sigma(self.method.noise)
        noise = Noise(sigma, source, not self._knows_noise)
        uniform = sample.fitted(self.misfit, fitted.matern.first_guess) if fitted else None
        return Finding(self.misfit, noise, answer, reason, checks=checks, uniform=uniform)

    def _of_fit(self, fitted: Fit, ensemble: Ensemble) -> Answer:
        answer = self._answer(fitted.regularizer.kind, fitted.unknowns, ensemble, fitted.failure)
        return replace(answer, settings=settings_of(fitted.regularizer))

    def _answer(
        self, kind: str, m: Array, ensemble: Ensemble | None, failure: str | None = None
    ) -> Answer:
        answer = Answer(kind, m, np.empty(0), converged=not failure)
        if ensemble:
            lower, upper = ensemble.interval
            answer = replace(answer, interval=(lower, upper), draws=list(ensemble.draws))
        readings = [self.sample.fitted(self.misfit, field) for field in predicting(answer)]
        return replace(answer, predicted=np.mean(readings, axis=0))


def predicting(answer: Answer) -> Sequence[Array]:
    """The unknowns whose mean readings are the answer's prediction.

    Each draw of a patch energy fits the readings. Their mean has blurred edges, and need not.
    """
    return answer.draws if answer.kind == Patches.kind else [answer.unknowns]


def _like_training(result: Reconstruction, regularizer: Regularizer) -> list[Check]:
    checks = []
    if seen := regularizer.trained_for.get("misfits"):
        (least, most), misfit = seen, result.misfit
        how = "like those"
        if misfit > _MOST_MISFIT * most:
            how = f"{np.sqrt(misfit / (most or 1e-300)):.3g} times the largest"
        elif misfit < _LEAST_MISFIT * least:
            how = f"{np.sqrt(misfit / least):.2g} times the smallest"
        passed = bool(_LEAST_MISFIT * least <= misfit <= _MOST_MISFIT * most)
        doubt = ", so the result may be poor. Check the sample's loads, units and noise"
        finding = f"The misfit is {how} seen in training{doubt * (not passed)}."
        checks.append(Check("Is the misfit like those of training?", passed, finding))
    if result.astray:
        finding = (
            "The result is much further from tuned TV's than any in training, so the sample may "
            "be unlike the examples. Compare with --regularizer baseline.npz, which training "
            "wrote beside this one."
        )
        checks.append(Check("Is the result as near to tuned TV's as in training?", False, finding))
    return checks
