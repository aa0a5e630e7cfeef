"""The aquifer benchmark: a patch energy against tuned TV and geostatistical inversion.

The wells and pumping tests are those of groundwater.py. Each site is a window of a training image,
whose lowest code is silt and whose others are sand. All methods learn from the left 60% of the
image, and are tested on windows of the rest.
"""

import time
from functools import partial
from pathlib import Path

import common
import comparison
import numpy as np
from groundwater import LOADS, NOISE, PUMPED, SAND, SIDE, SILT, THICKNESS, WELLS, survey

import learnreg_fem as lr
from learnreg_fem.misfit.misfit import cost_of

# The noise that inversions assume has room for the coarse mesh's error.
SIGMA = 0.012
TRAINING_SHARE, PARTS = 0.6, ("train", "test")
SHOWN = 4


class Benchmark:
    """Sites of `pixels` by `pixels`, inverted with P1 on `cells`² and simulated 4 times as fine."""

    def __init__(self, path, pixels, cells=32):
        codes = lr.Image.read(path, 1.0).layers[0]
        cut = int(TRAINING_SHARE * len(codes))
        if codes.ndim != 2 or not 0 < pixels <= min(len(codes) - cut, codes.shape[1]):
            raise lr.InputError(
                f"{path} has {list(codes.shape)} pixels. Give a plane image, and --pixels that "
                "fit into its right 40%."
            )
        conductivity = np.where(codes > np.nanmin(codes), SAND, SILT)
        self.parts = {"train": conductivity[:cut], "test": conductivity[cut:]}
        self.image = lr.Image(self.parts["train"], SIDE / pixels, str(path))
        self.pixels, self.observation = pixels, survey(cells)
        self.space = self.observation.model.space
        fine = lr.CoefficientSpace(comparison.box(2, SIDE, 4 * cells), "DG0", initial=SILT)
        self._field = lr.PointObservation(lr.models.darcy(fine, thickness=THICKNESS), WELLS)
        # Along an axis, the share of each pixel in each node's square.
        edges = (np.arange(cells + 2)[:, None] - 0.5) * pixels / cells
        overlaps = np.diff(np.clip(edges - np.arange(pixels), 0, 1), axis=0)
        self._shares = overlaps / overlaps.sum(axis=1, keepdims=True)
        self._nodes = tuple(np.rint(self.space.points.T * cells / SIDE).astype(int))
        rng = np.random.default_rng(0)
        self.examples = np.array([self.means(self.window(rng, "train")) for _ in range(3000)])
        self.std = self.examples.std()

    def window(self, rng, part):
        """The conductivity of a random site, on its pixels."""
        x, y = rng.integers(np.array(self.parts[part].shape) - self.pixels + 1)
        return self.parts[part][x : x + self.pixels, y : y + self.pixels]

    def means(self, window):
        """The mean of the log conductivity over each node's square."""
        return (self._shares @ np.log(window) @ self._shares.T)[self._nodes]

    def site(self, seed, part, number):
        """A task. Each has its own random numbers."""
        rng = np.random.default_rng([seed, PARTS.index(part), number])
        window = self.window(rng, part)
        heads = self._field.predict(
            lambda x: window[tuple((x[:2] * self.pixels / SIDE).astype(int))], LOADS
        )
        readings = rng.normal(heads, NOISE)
        readings[range(len(PUMPED)), PUMPED] = np.nan
        misfit = lr.Misfit(self.observation, LOADS, readings, sigma=SIGMA)
        return lr.Task(misfit, np.exp(self.means(window)), f"{part} {number}")

    def scores(self, task, mean, interval=None):
        """The error, and an interval's coverage and score, in the examples' standard deviations."""
        truth = self.space.unknowns(task.truth)
        scores = {"error": np.sqrt(np.mean((mean - truth) ** 2)) / self.std}
        if interval is not None:
            low, high = interval
            missed = np.maximum(np.maximum(low - truth, truth - high), 0)
            scores["coverage"] = np.mean(missed == 0)
            scores["interval_score"] = np.mean(high - low + 20 * missed) / self.std
        return scores


def geostatistical(space, misfit, mean, covariance):
    """Gauss-Newton with a Gaussian prior: the most probable field and its 90% interval."""
    cost, m, weights = cost_of(misfit, space), np.full(space.size, mean), np.zeros(space.size)
    for _ in range(30):
        linear, value = cost.linearized(m), cost.value(m) + weights @ (m - mean) / 2
        spread = linear.rows @ covariance
        core = spread @ linear.rows.T + np.eye(len(spread))
        goal = linear.rows.T @ np.linalg.solve(core, linear.rows @ (m - mean) - linear.residual)
        for length in 0.5 ** np.arange(10):
            trial = weights + length * (goal - weights)
            m = mean + covariance @ trial
            if (gain := value - cost.value(m) - trial @ (m - mean) / 2) > 0:
                break
        weights = trial
        if gain < 0.01:
            break
    variance = np.diag(covariance) - np.sum(spread * np.linalg.solve(core, spread), axis=0)
    return m, m + np.array([[-1.645], [1.645]]) * np.sqrt(np.maximum(variance, 0))


def main(arguments):
    benchmark = Benchmark(arguments.image, arguments.pixels, arguments.cells)
    space, seed, seconds = benchmark.space, arguments.seed, {}

    def timed(name, work, *values, **options):
        common.WORLD.Barrier()
        began = time.perf_counter()
        result = work(*values, **options)
        seconds.setdefault(name, []).append(time.perf_counter() - began)
        return result

    if arguments.regularizer:
        patches = lr.load_regularizer(arguments.regularizer, space)
    else:
        options = {"max_steps": arguments.steps, "seed": seed, "progress": True}
        patches = lr.Patches(space, seed=seed)
        patches = timed("training", lr.train, patches, benchmark.image, **options).regularizer
        patches.save(arguments.out / "regularizer.npz")
    sites = [benchmark.site(seed, "test", number) for number in range(arguments.sites)]
    specimens = arguments.specimens
    calibration = timed("calibration", lr.calibrate, patches, sites[0].misfit, specimens=specimens)
    rows, fields = {"patches": [], "tv": [], "geostatistical": []}, []
    for site in sites:
        options = {"count": arguments.draws, "seed": seed, "calibration": calibration}
        ensemble = timed("draws", lr.draw, patches, site.misfit, **options)
        scores = benchmark.scores(site, ensemble.unknowns, ensemble.interval)
        rows["patches"].append(scores | {"fit": ensemble.fits.mean()})
        fields.append(ensemble)
        common.say(f"{site.name}: {_listed(rows['patches'][-1])}")

    tuning = [partial(benchmark.site, seed, "train", k) for k in range(arguments.tuning_sites)]
    tv = lr.train(lr.TV(space), tuning, max_steps=min(arguments.steps, 10), seed=seed).regularizer
    prior = benchmark.examples.mean(), np.cov(benchmark.examples.T)
    mine = {
        number: (
            lr.reconstruct(tv, sites[number].misfit, tolerance=1e-4, strict=False).unknowns,
            geostatistical(space, sites[number].misfit, *prior),
        )
        for number in range(common.WORLD.rank, len(sites), common.WORLD.size)
    }
    others = {k: found for part in common.WORLD.allgather(mine) for k, found in part.items()}
    for number, site in enumerate(sites):
        rows["tv"].append(benchmark.scores(site, others[number][0]))
        rows["geostatistical"].append(benchmark.scores(site, *others[number][1]))

    means = {
        name: {key: float(np.mean([row[key] for row in each])) for key in each[0]}
        for name, each in rows.items()
    }
    ours = means["patches"]
    ratios = {f"error over {name}": ours["error"] / means[name]["error"] for name in list(rows)[1:]}
    ratios["interval score over geostatistical"] = (
        ours["interval_score"] / means["geostatistical"]["interval_score"]
    )
    seconds = {name: float(np.mean(each)) for name, each in seconds.items()}
    for name, scores in (means | {"ratios": ratios, "seconds": seconds}).items():
        common.say(f"{name}: {_listed(scores)}")
    summary = {
        "image": arguments.image.name,
        "pixels": arguments.pixels,
        "seed": seed,
        "draws": arguments.draws,
        "test_error": {name: scores["error"] for name, scores in means.items()},
        "means": means,
        "ratios": ratios,
        "seconds": seconds,
        "calibration": {"stretch": calibration.stretch[0], "margin": calibration.margin[0]},
        "sites": rows,
    }
    common.save(arguments.out, summary, comparison=_draw(space, sites[:SHOWN], fields, others))


def _listed(scores):
    return ", ".join(f"{key.replace('_', ' ')} {value:.3f}" for key, value in scores.items())


def _draw(space, sites, ensembles, others):
    """A row for each site."""
    figure, rows = common.panels(len(sites), 6, 1.9, 1.8, squeeze=False)
    for number, (row, site) in enumerate(zip(rows, sites, strict=True)):
        ensemble = ensembles[number]
        fields = {
            "truth": space.unknowns(site.truth),
            "tuned TV": others[number][0],
            "geostatistical": others[number][1][0],
            "mean of the draws": ensemble.unknowns,
            "first draw": ensemble.draws[0],
            "last draw": ensemble.draws[-1],
        }
        for axes, (title, m) in zip(row, fields.items(), strict=True):
            (function,) = space.functions(m).values()
            function.x.array[:] = np.log10(function.x.array)
            artist = lr.sketch(function).draw(axes, limits=np.log10([SILT / 1.5, SAND * 1.5]))
            axes.plot(*WELLS.T, ".", color="white", markersize=2)
            axes.set(xticks=[], yticks=[], xlabel="", ylabel="", title="" if number else title)
    bar = figure.colorbar(artist, ax=rows, shrink=0.6, label="hydraulic conductivity (m/day)")
    bar.set_ticks(np.log10([2, 5, 10, 20]), labels=["2", "5", "10", "20"])
    return figure


if __name__ == "__main__":
    parser, count = common.parser(__doc__), common.positive
    parser.add_argument("--image", type=Path, required=True, help="GSLIB, PNG, TIFF, .npy or ESRI")
    parser.add_argument("--pixels", type=count, required=True, help="pixels to the kilometre")
    parser.add_argument("--sites", type=count, default=24, help="test windows")
    parser.add_argument("--tuning-sites", type=count, default=8, help="windows that tune TV")
    parser.add_argument("--draws", type=count, default=24, help="draws for each site")
    parser.add_argument("--specimens", type=count, help="specimens that calibrate the intervals")
    parser.add_argument("--cells", type=count, default=32, help="cells along a side")
    parser.add_argument("--steps", type=count, default=40, help="steps of training")
    parser.add_argument("--regularizer", type=Path, help="an earlier run's, in place of training")
    common.run(main, parser)
