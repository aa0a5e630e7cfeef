"""Four pumping tests at Lauswiesen: the aquifer behind them, and each as the others predict it.

`--data` is a folder with wells.csv (well, x, y, rate) and drawdown.csv (test, well, time,
drawdown), in m and s. Misses are root mean squares of the drawdown over the rate, in s/m².
"""

import csv
import time
from dataclasses import dataclass
from pathlib import Path

import common
import numpy as np
from matplotlib.colors import LogNorm
from scipy.optimize import least_squares
from scipy.special import exp1

import learnreg_fem as lr

RADIUS, EARLIEST, DRAWS = 600.0, 10.0, 24
# Half the width of a 90% interval, in standard deviations.
REACH = 1.645


@dataclass
class Site:
    """`readings` has a row for each test and a column for each of `points` and `times`."""

    tests: list
    sources: np.ndarray
    points: np.ndarray
    times: np.ndarray
    readings: np.ndarray


def read_site(folder):
    """Drawdown for a unit rate. A pumped well's own includes losses at its screen: no reading."""
    try:
        wells, rows = (
            list(csv.DictReader((folder / name).read_text().splitlines()))
            for name in ("wells.csv", "drawdown.csv")
        )
        wells = {row["well"]: row for row in wells}
        rows = [r for r in rows if r["well"] != r["test"] and float(r["time"]) >= EARLIEST]
        tests = sorted({row["test"] for row in rows})
        places = {name: [float(well["x"]), float(well["y"])] for name, well in wells.items()}
        readings = np.full((len(tests), len(rows)), np.nan)
        for column, row in enumerate(rows):
            rate = float(wells[row["test"]]["rate"])
            readings[tests.index(row["test"]), column] = float(row["drawdown"]) / rate
        sources, points = [places[test] for test in tests], [places[row["well"]] for row in rows]
    except (OSError, KeyError, ValueError) as error:
        raise lr.InputError(f"--data {folder}: {error!r}. See --help for its files.") from None
    times = np.array([float(row["time"]) for row in rows])
    return Site(tests, np.array(sources), np.array(points), times, readings)


def theis(site, readings):
    """The curves of the uniform aquifer without boundaries that fits `readings` best."""
    squares = ((site.points - site.sources[:, None]) ** 2).sum(axis=2).clip(1e-6)

    def curves(logarithms):
        t, s = np.exp(logarithms)
        return exp1(squares * s / (4 * t * site.times)) / (4 * np.pi * t)

    present = ~np.isnan(readings)
    return curves(least_squares(lambda x: (curves(x) - readings)[present], [-5, -5]).x)


def instrument(site):
    """With a thickness of 1, the conductivity is the transmissivity."""
    domain = lr.mesh.disc(
        RADIUS, centre=site.sources.mean(axis=0), sources=site.sources, sensors=site.points
    )
    space = lr.CoefficientSpace(domain, names=["conductivity", "storage"])
    loads = [
        lr.Load(dirichlet={"boundary": 0}, point_sources=[(well, 1.0)], name=test)
        for test, well in zip(site.tests, site.sources, strict=True)
    ]
    return lr.CurveObservation(lr.models.transient_darcy(space), site.points, site.times), loads


def fit(curves, loads, readings):
    return lr.fit(lr.Matern(curves.model.space), lr.Misfit(curves, loads, readings))


def miss(predicted, readings):
    return float(np.sqrt(np.nanmean((predicted - readings) ** 2)))


def predict(site, curves, loads, number, seed):
    """One test from the others: its curves, their 90% interval's half width, and the figures."""
    others, measured = np.arange(len(loads)) != number, site.readings[number]
    found = fit(curves, loads[:number] + loads[number + 1 :], site.readings[others])
    space, load = curves.model.space, loads[number : number + 1]
    draws = [curves.predict(space.physical(m), load)[0] for m in found.draw(DRAWS, seed).draws]
    (ours,) = curves.predict(found.coefficient, load)
    reach = REACH * np.sqrt(np.mean((draws - ours) ** 2, axis=0) + found.noise**2)
    uniform = theis(site, np.where(others[:, None], site.readings, np.nan))[number]
    present = ~np.isnan(measured)
    figures = {"miss": miss(ours, measured), "theis": miss(uniform, measured)}
    figures["coverage"] = float(np.mean((abs(ours - measured) <= reach)[present]))
    figures["half_width"] = float(reach[present].mean())
    return (ours, reach, uniform), figures


def draw(site, found, predictions):
    """The transmissivity around the wells, and the curves that each test's fit never saw."""
    figure, (maps, *rows) = common.panels(1 + (len(predictions) + 1) // 2, 2, 4.6, 3.2)
    wells, fields = (
        np.unique(site.points, axis=0),
        found.regularizer.space.functions(found.unknowns),
    )
    middle, reach = wells.mean(axis=0), 1.5 * np.ptp(wells, axis=0).max()
    labels = "transmissivity (m²/s)", "storage"
    for axes, field, label in zip(maps, fields.values(), labels, strict=True):
        limits = field.x.array.min(), field.x.array.max()
        artist = lr.sketch(field).draw(axes, limits=limits, norm=LogNorm(*limits))
        bar = figure.colorbar(artist, label=label, ticks=np.geomspace(*limits, 4), format="%.2g")
        bar.minorticks_off()
        axes.plot(*wells.T, "o", color="white", markeredgecolor="black", markersize=4)
        (xlim, ylim) = middle[:, None] + [-reach, reach]
        axes.set(xlim=xlim, ylim=ylim, xlabel="x (m)", ylabel="y (m)", title="from all tests")
    panels = zip(np.ravel(rows), site.tests, site.readings, predictions, strict=False)
    for axes, test, measured, (ours, width, uniform) in panels:
        for number, well in enumerate(wells):
            own = (site.points == well).all(axis=1) & ~np.isnan(measured)
            t, colour = site.times[own], f"C{number}"
            axes.fill_between(t, (ours - width)[own], (ours + width)[own], color=colour, alpha=0.08)
            axes.plot(t, measured[own], ".", color=colour, markersize=2)
            axes.plot(t, ours[own], "-", t, uniform[own], "--", color=colour, linewidth=1)
        axes.set(xscale="log", xlabel="time (s)", ylabel="drawdown / rate (s/m²)")
        axes.set_title(f"{test} from the other tests")
    rows[0][0].legend(rows[0][0].lines[:3], ["measured", "predicted", "Theis"])
    return figure


def main(arguments):
    site = read_site(arguments.data)
    if len(site.tests) < 2:
        raise lr.InputError(f"--data {arguments.data} needs at least two tests.")
    curves, loads = instrument(site)
    began = time.perf_counter()
    found = fit(curves, loads, site.readings)
    summary = {"seconds": time.perf_counter() - began, "noise": found.noise, "left_out": {}}
    summary["miss"] = miss(curves.predict(found.coefficient, loads), site.readings)
    summary["theis"] = miss(theis(site, site.readings), site.readings)
    common.say(f"All tests: misses by {summary['miss']:.2f}, Theis by {summary['theis']:.2f}")
    predictions = []
    for number, test in enumerate(site.tests):
        prediction, figures = predict(site, curves, loads, number, arguments.seed)
        predictions.append(prediction)
        summary["left_out"][test] = figures
        common.say(
            "{} from the others: misses by {miss:.2f}, Theis by {theis:.2f}; the 90% interval "
            "covers {coverage:.0%}".format(test, **figures)
        )
    common.save(arguments.out, summary, pumping=draw(site, found, predictions))


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of the measurements")
    common.run(main, parser)
