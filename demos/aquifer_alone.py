"""The aquifer benchmark of aquifer.py without a training image, or with a wrong one.

A Matérn regularizer is fitted to each site's own readings. Beside it stand the geostatistical
inversion that knows the image's covariance and, if asked for, a dense Matérn inversion, TV by the
rule of `fit`, and a patch energy with and without its guard.
"""

import time
from pathlib import Path

import common
import numpy as np
from aquifer import PARTS, Benchmark, geostatistical
from groundwater import SAND, SIDE, SILT
from scipy import linalg, optimize

import learnreg_fem as lr
from learnreg_fem.misfit.misfit import cost_of


def dense_matern(space, misfit, rounds=3):
    """Gauss-Newton with a dense prior of ν = 3/2, by maximum likelihood in each linearisation."""
    gaps = [np.unique(abs(x[:, None] - x).round(6), return_inverse=True) for x in space.points.T]
    (across, rows), (along, columns) = gaps

    def covariance(logs):
        r = np.sqrt(3) * np.hypot(across[:, None] / np.exp(logs[1]), along / np.exp(logs[2]))
        return (np.exp(logs[0]) * (1 + r) * np.exp(-r))[rows, columns]

    def surprise(parameters, jacobian, data):
        signal = jacobian @ covariance(parameters) @ jacobian.T + np.eye(len(data))
        root = linalg.cholesky(signal, lower=True)
        white = linalg.solve_triangular(root, data - parameters[3] * jacobian.sum(1), lower=True)
        return white @ white / 2 + np.log(root.diagonal()).sum()

    parameters = np.log([1, SIDE / 8, SIDE / 8, np.sqrt(SAND * SILT)])
    for _ in range(rounds - 1):
        m, _ = geostatistical(space, misfit, parameters[3], covariance(parameters))
        linear = cost_of(misfit, space).linearized(m)
        data = linear.rows, linear.rows @ m - linear.residual
        found = optimize.minimize(surprise, parameters, data, "L-BFGS-B", options={"ftol": 1e-4})
        parameters = found.x
    return geostatistical(space, misfit, parameters[3], covariance(parameters))


def compare(benchmark, site, prior, patches, arguments):
    """The scores of each method on one site."""
    space, began = benchmark.space, time.process_time()
    fit = lr.fit(lr.Matern(space), site.misfit)
    ensemble = fit.draw(arguments.draws, arguments.seed)
    spent = {"seconds": time.process_time() - began}
    scores = {
        "matern": benchmark.scores(site, ensemble.unknowns, ensemble.interval) | spent,
        "geostatistical": benchmark.scores(site, *geostatistical(space, site.misfit, *prior)),
    }
    if arguments.dense:
        scores["dense"] = benchmark.scores(site, *dense_matern(space, site.misfit))
    if arguments.tv:
        scores["tv"] = benchmark.scores(site, lr.fit(lr.TV(space), site.misfit).unknowns)
    if patches:
        options = {"count": arguments.draws, "calibration": False, "comm": space.domain.comm}
        verdict = lr.guard(patches, site.misfit, seed=arguments.seed, **options)
        own = verdict.other if verdict.overruled else verdict.ensemble
        scores["patches"] = benchmark.scores(site, own.unknowns)
        scores["guarded"] = benchmark.scores(site, verdict.ensemble.unknowns)
        for key in ("overruled", "residual_ratio", "prediction_ratio"):
            scores["guarded"][key] = float(getattr(verdict, key) or 0)
    return scores


def main(arguments):
    benchmark = Benchmark(arguments.image, arguments.pixels, arguments.cells)
    if arguments.turned:
        benchmark.parts = {name: np.rot90(part) for name, part in benchmark.parts.items()}
        rng = np.random.default_rng(0)
        windows = (benchmark.window(rng, "train") for _ in benchmark.examples)
        benchmark.examples = np.array([benchmark.means(window) for window in windows])
    prior = benchmark.examples.mean(), np.cov(benchmark.examples.T)
    patches = arguments.regularizer and lr.load_regularizer(arguments.regularizer, benchmark.space)
    mine = {}
    for number in range(common.WORLD.rank, arguments.sites, common.WORLD.size):
        site = benchmark.site(arguments.seed, arguments.part, number)
        mine[number] = compare(benchmark, site, prior, patches, arguments)
    every = {k: scores for part in common.WORLD.allgather(mine) for k, scores in part.items()}
    sites = [every[number] for number in range(arguments.sites)]
    means = {
        name: {key: float(np.mean([site[name][key] for site in sites])) for key in scores}
        for name, scores in sites[0].items()
    }
    for name, scores in means.items():
        listed = ", ".join(f"{key.replace('_', ' ')} {value:.3f}" for key, value in scores.items())
        common.say(f"{name}: {listed}")
    settings = {"image": arguments.image.name, "pixels": arguments.pixels, "seed": arguments.seed}
    common.save(arguments.out, settings | {"means": means, "sites": sites})


if __name__ == "__main__":
    parser, count = common.parser(__doc__), common.positive
    parser.add_argument("--image", type=Path, required=True, help="the sites' geology")
    parser.add_argument("--pixels", type=count, required=True, help="pixels to the kilometre")
    parser.add_argument("--turned", action="store_true", help="turn the sites by 90°")
    parser.add_argument("--part", choices=PARTS, default="test", help="where the sites lie")
    parser.add_argument("--sites", type=count, default=24, help="windows")
    parser.add_argument("--draws", type=count, default=24, help="draws for each site")
    parser.add_argument("--cells", type=count, default=32, help="cells along a side")
    parser.add_argument("--dense", action="store_true", help="add a dense Matérn inversion")
    parser.add_argument("--tv", action="store_true", help="add TV by the rule")
    parser.add_argument("--regularizer", type=Path, help="a patch energy from aquifer.py, to guard")
    common.run(main, parser)
