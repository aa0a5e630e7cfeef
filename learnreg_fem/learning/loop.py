"""The outer loop: stages, batches, validation and the choice of the best weights."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from learnreg_fem._errors import InputError, require_choice
from learnreg_fem.fem.space import algebra_of
from learnreg_fem.inversion.reconstruction import pooled_error
from learnreg_fem.inversion.tasks import Example, Pool
from learnreg_fem.learning.objective import (
    FAST,
    PAPER,
    PAPER_FOR_FIELDS,
    Evaluation,
    Objective,
    Penalty,
    outer_loss,
)
from learnreg_fem.learning.outer import barzilai_borwein, gauss_newton
from learnreg_fem.learning.prefit import prefit
from learnreg_fem.learning.state import Stage, State, Step
from learnreg_fem.learning.survey import Survey
from learnreg_fem.regularizers.base import Regularizer, replaced
from learnreg_fem.regularizers.network import Network

# Warm starts can follow minima that no cold solve finds, so they are dropped this often.
_RESTART = 4
# Cold solves may lose this much to inexact solves and other basins before steps are taken back.
_SETBACK = 1.1


@dataclass(frozen=True)
class Settings:
    """The arguments of `train` that steer the loop."""

    method: str
    max_steps: int
    patience: int
    nu: float
    batch_size: int | None
    seed: int

    def __post_init__(self) -> None:
        require_choice("method", self.method, ("fast", "paper"))
        for name, least in (("max_steps", 0), ("patience", 1), ("batch_size", 1), ("seed", 0)):
            value = vars(self)[name]
            if name == "batch_size" and value is None:
                continue
            if not isinstance(value, int | np.integer) or value < least:
                raise InputError(f"{name} is {value!r}. Give a whole number of {least} or more.")
            object.__setattr__(self, name, int(value))
        if not 0 <= self.nu < np.inf:
            raise InputError(f"nu is {self.nu!r}. Give a finite number of 0 or more.")


@dataclass
class Loop:
    """Advances `state`, and calls `report` each time it is fit to be saved."""

    pool: Pool
    training: Sequence[int]
    validation: Sequence[int]
    survey: Survey
    settings: Settings
    state: State
    report: Callable[[Step], None]

    def __post_init__(self) -> None:
        history = self.state.history
        self._began = time.perf_counter() - (history[-1].seconds if history else 0)
        self._unit = algebra_of(self.pool.space).unit
        self._fast = self.settings.method == "fast"
        self._batched = (self.settings.batch_size or np.inf) < len(self.training)

    def train(self, regularizer: Regularizer) -> Regularizer:
        """The best version of `regularizer`, after training its precursor if that needs it."""
        stage = self.state.stage
        if stage is None or stage.regularizer.kind != regularizer.kind:
            precursor = regularizer.precursor
            if precursor is not None and precursor.scales is None:
                regularizer = replaced(regularizer, precursor=self.train(precursor))
            stage = self._begin(regularizer)
        while not stage.finished and stage.step < self.settings.max_steps:
            self.pool.rebalance()
            self._advance(stage)
        best = stage.regularizer.with_weights(stage.best_weights)
        best.trained_for = dict(self.survey.description)
        return best

    def _begin(self, regularizer: Regularizer) -> Stage:
        if not np.size(regularizer.weights):
            raise InputError(f"{type(regularizer).__name__} has no weights to train. Give it some.")
        self.pool.starts.clear()
        penalty = Penalty(self.settings.nu)
        if regularizer.scales is None:
            regularizer = regularizer.calibrated(self.survey)
            if self._fast and isinstance(regularizer, Network):
                regularizer, penalty = prefit(regularizer, self.pool, self.training, penalty.nu)
        current = self._objective(regularizer, penalty, self.training, 0)(regularizer.weights)
        weights = current.weights
        stage = Stage(
            regularizer, penalty, current, current.distances, weights, weights, current.loss
        )
        self.state.stage = stage
        self._accept(stage, self.training, current)
        self._record(stage)
        return stage

    def _advance(self, stage: Stage) -> None:
        batch = self._batch(stage.step)
        objective = self._objective(stage.regularizer, stage.penalty, batch, stage.step + 1)
        due = self._fast and not stage.regularizer.is_convex and (stage.step + 1) % _RESTART == 0
        if self._batched:
            self._accept(stage, batch, objective(stage.current.weights, cold=due))
        elif due and not stage.always_cold:
            self._restart(stage, objective)
        objective.always_cold = stage.always_cold
        method = gauss_newton if self._fast else barzilai_borwein
        following = method(objective, stage.current, stage.memory)
        if following is None and not self._batched:
            stage.finished = True
            return
        self._accept(stage, batch, following or stage.current)
        stage.step += 1
        self._record(stage)

    def _restart(self, stage: Stage, objective: Objective) -> None:
        """Solve from cold. If the last steps only helped warm solves, take them back."""
        cold = objective(stage.current.weights, cold=True)
        if cold.loss > _SETBACK * stage.safe_loss:
            cold, stage.always_cold = objective(stage.safe_weights, cold=True), True
            stage.memory["radius"] = stage.memory["radius"] / 3
            if not self.validation:
                stage.best_weights, stage.best_score = cold.weights, cold.loss
                stage.best_step = max(stage.step - _RESTART, 0)
        stage.safe_weights, stage.safe_loss = cold.weights, cold.loss
        self._accept(stage, self.training, cold)

    def _accept(self, stage: Stage, batch: Sequence[int], evaluation: Evaluation) -> None:
        stage.current = evaluation
        stage.distances = stage.distances.copy()
        stage.distances[batch] = evaluation.distances
        self.pool.starts |= evaluation.starts
        self._note_failures(evaluation.failures)
        for name in evaluation.shifted:
            self._note(
                f"Task {name!r} had a Hessian that was not positive definite, and was shifted."
            )

    def _record(self, stage: Stage) -> None:
        weights = stage.current.weights
        loss = outer_loss(stage.distances, weights, Penalty(self.settings.nu))
        error = pooled_error(stage.distances, self.survey.sizes[self.training], self._unit)
        validation_error = self._validate(stage) if self.validation else None
        score = loss if validation_error is None else validation_error
        if score < stage.best_score:
            stage.best_score, stage.best_step, stage.best_weights = score, stage.step, weights
        if self.validation and stage.step - stage.best_step >= self.settings.patience:
            stage.finished = True
        kind, seconds = stage.regularizer.kind, time.perf_counter() - self._began
        seconds = self.pool.comm.bcast(seconds)
        step = Step(
            kind, stage.step, self.settings.max_steps, loss, error, validation_error, seconds
        )
        self.state.history.append(step)
        self.report(step)

    def _validate(self, stage: Stage) -> float:
        regularizer = stage.regularizer.with_weights(stage.current.weights)
        objective = self._objective(regularizer, stage.penalty, self.validation, stage.step)

        def solve(example: Example) -> tuple[str, str | None, float]:
            # A warm start could stay in a basin that a user's cold solve never finds.
            minimum = objective.solve(example, regularizer, cold=not regularizer.is_convex)
            if regularizer.is_convex:
                self.pool.starts[example.index] = minimum.start
            return example.name, minimum.failure, example.space.norm(minimum.m - example.truth)

        results = self.pool.map(solve, self.validation)
        self._note_failures({name: failure for name, failure, _ in results if failure})
        distances = np.array([distance for *_, distance in results])
        return pooled_error(distances, self.survey.sizes[self.validation], self._unit)

    def _objective(
        self, regularizer: Regularizer, penalty: Penalty, batch: Sequence[int], step: int
    ) -> Objective:
        paper = PAPER_FOR_FIELDS if self.pool.space.is_field else PAPER
        recipe, seed = FAST if self._fast else paper, (self.settings.seed, step)
        return Objective(self.pool, regularizer, recipe, batch, penalty, seed)

    def _batch(self, step: int) -> Sequence[int]:
        """The tasks of one step. Each pass goes through all of them in a new order."""
        if not self._batched:
            return self.training
        per_pass = -(-len(self.training) // (self.settings.batch_size or 1))
        number, part = divmod(step, per_pass)
        order = np.random.default_rng([self.settings.seed, number]).permutation(self.training)
        return sorted(np.array_split(order, per_pass)[part].tolist())

    def _note_failures(self, failures: dict[str, str]) -> None:
        for name in failures:
            self._note(f"Task {name!r} had an inner solve that did not converge during training.")

    def _note(self, warning: str) -> None:
        if warning not in self.state.warnings:
            self.state.warnings.append(warning)
