"""Scores on the measured KIT4 tank, from the study of `learnreg example --kind tank`.

`--data` has datamat_1_0.mat with water alone, and a datamat_X.mat for each truth_X.npy.
"""

import shutil
from pathlib import Path

import numpy as np
import timing  # noqa: F401  (it puts the demos on the path)
from scipy.interpolate import griddata

# isort: split
import common
from tank.score import score

from learnreg_fem.study import examples, reconstruct_samples

RADIUS = 0.14
# Both signs are cut at this share of the largest departure from the median.
CUT = 0.4


def write_study(data, out, names):
    text = Path(examples.__file__).with_name("tank.toml").read_text()
    (out / "study.toml").write_text(text.replace("water.csv", "water.mat"))
    shutil.copyfile(data / "datamat_1_0.mat", out / "water.mat")
    for name in names:
        (out / name).mkdir(exist_ok=True)
        shutil.copyfile(data / f"datamat_{name}.mat", out / name / "measured.mat")


def classes(table):
    """0 for water, 1 for resistive and 2 for conductive, on 256×256 pixels."""
    found = np.loadtxt(table, delimiter=",", skiprows=1)
    centres = RADIUS * (2 * (np.arange(256) + 0.5) / 256 - 1)
    image = griddata(found[:, :2], np.log(found[:, 2]), tuple(np.meshgrid(centres, -centres)))
    image = np.nan_to_num(image - np.nanmedian(image))
    cut = CUT * abs(image).max()
    return np.select([image < -cut, image > cut], [1, 2])


def main(arguments):
    data, out = arguments.data, arguments.out
    truths = {path.stem.removeprefix("truth_"): path for path in sorted(data.glob("truth_*.npy"))}
    if not truths:
        raise SystemExit(f"--data {data} has no files truth_*.npy.")
    if common.WORLD.rank == 0:
        write_study(data, out, truths)
    common.WORLD.Barrier()
    samples = [out / name for name in truths]
    reconstruct_samples(out / "study.toml", samples, out=out / "found", overwrite=True)
    scores = {
        name: score(np.load(path), classes(out / "found" / name / "coefficient.csv"))
        for name, path in truths.items()
    }
    summary = {"scores": scores, "mean": float(np.mean(list(scores.values())))}
    common.say(summary)
    common.save(out, summary)


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of the measurements")
    common.run(main, parser)
