"""The outer loop of denoising: minimise the mean of ‖D(x + σ ε; σ) − x‖² / (q σ)².

This is the outer loss for an inner problem without a PDE, and its gradient is G_wᵀ μ with the
residual for μ. Examples are seeded one by one and summed in order, so the ranks change nothing.
"""

import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from itertools import chain
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.special import ndtri

from learnreg_fem import _archive
from learnreg_fem._errors import ConvergenceError, InputError
from learnreg_fem._types import Array, PathLike
from learnreg_fem.learning.denoising.examples import Material, standardized
from learnreg_fem.learning.denoising.sources import Source
from learnreg_fem.learning.loop import Settings
from learnreg_fem.learning.state import Step
from learnreg_fem.nn.mlp import MLP
from learnreg_fem.nn.soap import soap_direction
from learnreg_fem.regularizers.patches.doubt import SIGMAS, doubt_table
from learnreg_fem.regularizers.patches.energy import Energy
from learnreg_fem.regularizers.patches.features import Window

# The examples of an update, which 1, 2, 3 or 6 ranks share evenly, and by dimension the updates
# of a step.
_BATCH, _UPDATES = 6, {1: 30, 2: 30, 3: 20}
# The rate rises over the first updates and has halved after the second number. It does not depend
# on `max_steps`, so that a longer run continues a shorter one.
_RATE, _WARM_UP, _HALVED = 1.2e-2, 50, 150
# The answer is an average over about the last tenth of the updates.
_AVERAGING = 9
# The mean and deviation of log σ, and the range of σ.
_LOG_SIGMA, _SIGMAS = (0.1, 1.2), (0.05, 30.0)
# The examples that give the validation error, and the table of doubt at each of its σ.
_CHECKS, _DOUBTS = 48, 24


@dataclass
class Run:
    """All that training needs to go on. `arrays` hold the weights and the optimiser's memory."""

    identity: dict[str, Any]
    signature: Array
    arrays: dict[str, Array]
    history: list[Step] = field(default_factory=list)

    @classmethod
    def starting(cls, identity: dict[str, Any], signature: Array, weights: Array) -> "Run":
        """Before the first update."""
        arrays = {name: weights.astype(np.float32) for name in ("weights", "average", "best")}
        return cls(identity, signature, arrays | {"norm": np.array(np.inf)})

    def save(self, path: PathLike) -> None:
        """Write a checkpoint."""
        header = {"identity": self.identity, "history": [asdict(step) for step in self.history]}
        with _archive.writing(path, "checkpoint", header) as add:
            for name, array in (self.arrays | {"signature": self.signature}).items():
                add(name, array)

    def resumed(self, path: PathLike) -> "Run":
        """The run in the checkpoint, if it is this one."""
        remedy = "Restore it to resume, or start a new run."
        with _archive.reading(path, "checkpoint") as (header, file):
            for key, then in header["identity"].items():
                if then != (now := self.identity.get(key)):
                    text = f"{path} was written with {key} = {then!r}, not {now!r}. {remedy}"
                    raise InputError(text)
            then = file["signature"]
            if then.shape != self.signature.shape or not np.allclose(then, self.signature, 1e-7):
                raise InputError(f"The examples have changed since {path} was written. {remedy}")
            arrays = {name: file[name] for name in file.keys() - {"header", "format_version"}}
            history = [Step(**step) for step in header["history"]]
        return Run(self.identity, arrays.pop("signature"), arrays, history)

    @property
    def best_step(self) -> int:
        """The step with the least validation error, or else the last."""
        errors = [step.validation_error or -step.step for step in self.history]
        return self.history[int(np.argmin(errors))].step if errors else 0


@dataclass
class Denoising:
    """Training `network` on `material`, with the examples of each update spread over `comm`."""

    network: MLP
    material: Material
    scales: Mapping[str, Array]
    settings: Settings
    comm: MPI.Comm

    def train(self, run: Run, report: Callable[[Step], None]) -> None:
        """Go on with `run` to its end."""
        settings, arrays = self.settings, run.arrays
        updates = _UPDATES[len(self.material.source.shape)]
        began = time.perf_counter() - (run.history[-1].seconds if run.history else 0)
        for number in range(len(run.history) + 1, settings.max_steps + 1):
            if number - run.best_step > settings.patience:
                break
            counts = range((number - 1) * updates + 1, number * updates + 1)
            loss = float(np.mean([self._update(arrays, count) for count in counts]))
            if not np.isfinite(loss):
                raise ConvergenceError("Denoising has diverged. Check the examples for outliers.")
            checked = None
            if self.material.validation is not None:
                rows = self._losses(arrays["average"], self.material.validation, 0, _CHECKS)
                checked = float(np.sqrt(rows[:, -1].mean()))
            seconds = time.perf_counter() - began
            step = Step("patches", number, settings.max_steps, loss, loss**0.5, checked, seconds)
            run.history.append(step)
            if run.best_step == number:
                arrays["best"] = arrays["average"].copy()
            report(step)

    def doubt(self, weights: Array) -> Array:
        """The table of where the trained denoiser errs."""
        network = self.network.with_weights(weights)

        def case(number: int) -> tuple[float, Array, Array, Array]:
            rng = np.random.default_rng([self.settings.seed, 6, number])
            sigma = float(SIGMAS[number % len(SIGMAS)])
            x, mask, energy = self._denoise(network, self.material.source, sigma, rng)
            return sigma, mask, energy.denoised, x

        numbers = range(self.comm.rank, _DOUBTS * len(SIGMAS), self.comm.size)
        cases = dict(chain(*self.comm.allgather([(number, case(number)) for number in numbers])))
        return doubt_table(map(cases.__getitem__, sorted(cases)), self.scales["extremes"])

    def _denoise(
        self, network: MLP, source: Source, sigma: float, rng: np.random.Generator
    ) -> tuple[Array, Array, Energy]:
        """An example, its mask, and the energy at a noisy copy."""
        m, mask, depth = source.window(rng)
        x = mask * standardized(m, self.scales)
        noisy = x + sigma * rng.standard_normal(x.shape, dtype=np.float32)
        return x, mask, Energy(network, Window(mask, depth, len(x)), noisy, sigma)

    def _update(self, arrays: dict[str, Array], count: int) -> float:
        batch = self.settings.batch_size or _BATCH
        mean = self._losses(arrays["weights"], self.material.source, count, batch).mean(axis=0)
        gradient, norm = mean[:-1], float(np.linalg.norm(mean[:-1])) or 1e-30
        # A rare example with a huge gradient is cut to twice the usual one.
        usual = min(float(arrays["norm"]), norm if count == 1 else np.inf)
        gradient *= min(1, 2 * usual / norm)
        arrays["norm"] = np.array(usual + 0.05 * (min(norm, 2 * usual) - usual))
        if self.settings.nu:
            gradient += self.settings.nu * arrays["weights"]
        direction = soap_direction(self.network.with_weights(gradient), arrays, count)
        arrays["weights"] -= _RATE * min(1, count / _WARM_UP) / (1 + count / _HALVED) * direction
        share = _AVERAGING / (count + _AVERAGING - 1)
        arrays["average"] += share * (arrays["weights"] - arrays["average"])
        return float(mean[-1])

    def _losses(self, weights: Array, source: Source, update: int, count: int) -> Array:
        """A row for each example: the gradient of its loss, unless `update` is 0, and the loss."""
        network = self.network.with_weights(weights)
        rows = np.zeros((count, 1 + (weights.size if update else 0)), dtype=np.float32)
        for number in range(self.comm.rank, count, self.comm.size):
            rng = np.random.default_rng([self.settings.seed, 2, update, number])
            # Each example takes its σ from another part of the distribution.
            log = _LOG_SIGMA[0] + _LOG_SIGMA[1] * ndtri((number + rng.uniform()) / count)
            sigma = float(np.clip(np.exp(log), *_SIGMAS))
            x, mask, energy = self._denoise(network, source, sigma, rng)
            residual = energy.denoised - x
            weight = (1 + sigma**2) / max(len(x) * int(mask.sum()), 1)
            rows[number, -1] = weight * np.vdot(residual, residual) / sigma**2
            if update:
                rows[number, :-1] = energy.weight_gradient(-2 * weight * residual)
        # Adding zeros is exact, so each rank gets each row as it was computed.
        self.comm.Allreduce(MPI.IN_PLACE, rows)
        return rows
