"""The modulus of simulated welded plates under image correlation, with no examples and no noise.

The study is that of `learnreg example --kind tensile`. The welds have sharp edges, and the readings
come from a mesh four times as fine.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import learnreg_fem as lr
from learnreg_fem.formats.tables import write_csv
from learnreg_fem.study.examples import tensile
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.samples.sample import read_sample

# The weld's width in mm, its modulus over the parent's, and the noise in µm.
PLATES = [(10, 2 / 3, 0.1), (10, 0.3, 0.2), (6, 0.5, 0.2), (8, 0.5, 0.5), (12, 0.6, 2.0)]
SUPPORTS = {
    "clamped": {},
    "measured": {
        "left = [0, 0]": 'left = "measured", right = "measured"',
        "[9000.0, 0]": "{ x = 9000.0 }",
    },
}


def across(x):
    """The signed distance from the middle of the weld, along x."""
    return x[0] - 43.3 - 0.1 * (x[1] - 20)


def problem_with(folder, changes):
    text = Path(tensile.__file__).with_suffix(".toml").read_text()
    for old, new in changes.items():
        text = text.replace(old, new)
    (folder / "study.toml").write_text(text)
    return Problem.read(folder / "study.toml", 1)


def picture(path, sample, result, truth):
    space, readings = sample.problem.space, sample.readings
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 2.7), layout="constrained")
    dots = left.scatter(*readings.observation.points.T, 9, 1000 * readings.values[0])
    left.set(title="u without the rigid motion (µm)", aspect=1, xlim=(0, 80), ylim=(0, 40))
    figure.colorbar(dots)
    (found,) = space.functions(result.unknowns).values()
    found.x.array[:] /= 1000
    figure.colorbar(lr.sketch(found).draw(middle))
    middle.set(title="Young's modulus (GPa)", xlabel="x (mm)", ylabel="")
    left.set(xlabel="x (mm)", ylabel="y (mm)")
    line = np.flatnonzero(np.isclose(space.points[:, 1], 20))
    line = line[np.argsort(space.points[line, 0])]
    x = np.linspace(0, 80, 801)
    right.plot(x, truth([x, 20]) / 1000, "k", linewidth=1, label="true")
    right.plot(space.points[line, 0], result.coefficient.ravel()[line] / 1000, label="found")
    right.set(title="Along y = 20 mm (GPa)", xlabel="x (mm)")
    right.legend(frameon=False)
    figure.savefig(path, dpi=90)


def main(folder, image):
    problems = {name: problem_with(folder, changes) for name, changes in SUPPORTS.items()}
    fine = replace(problems["clamped"], domain=lr.refine(lr.refine(problems["clamped"].domain)))
    print("width  ratio  noise  edges     parent   weld  middle")
    for seed, (width, ratio, noise) in enumerate(PLATES):

        def truth(x, width=width, ratio=ratio):
            return tensile.PARENT * np.where(abs(across(x)) < width / 2, ratio, 1)

        table = tensile.export(fine, truth, noise / 1000, np.random.default_rng(seed))
        write_csv(folder / "plate/measured.csv", table)
        for name, problem in problems.items():
            sample = read_sample(problem, folder / "plate", needs_truth=False)
            result = lr.fit(lr.Matern(problem.space), sample.misfit(), noise="estimate")
            x = problem.space.points.T
            found, distance = result.coefficient.ravel() / truth(x) - 1, abs(across(x))
            zones = distance > width / 2 + 4, distance < width / 2, distance < width / 4
            errors = "  ".join(f"{found[zone].mean():+6.1%}" for zone in zones)
            print(f"{width:5}  {ratio:5.2f}  {noise:5}  {name:8}  {errors}", flush=True)
            if image and (seed, name) == (0, "clamped"):
                picture(image, sample, result, truth)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", type=Path, help="where to draw the first plate")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), parser.parse_args().picture)
