"""Small studies on the shipped meshes, and the command line in this process."""

import csv
import shutil
import sys

import numpy as np
from launch import ROOT

from learnreg_fem.cli import main

LEARNREG = (sys.executable, "-m", "learnreg_fem.cli")
PLATE = """
[mesh]
file = "plate.msh"

[model]
kind = "conductivity"

[[model.load]]
name = "east"
dirichlet = { left = 0 }
neumann = { right = "1 + y^2" }

[[model.load]]
name = "north"
dirichlet = { boundary = "y" }

[coefficient]
bounds = [0.05, 20.0]

[data]
train = "train/*"

[training]
max_steps = 2
"""


def write_study(folder, text=PLATE, mesh="plate.msh"):
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copy(ROOT / "meshes" / mesh, folder)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def read_csv(path):
    with path.open() as file:
        names, *rows = csv.reader(file)
    return {
        name: np.array(cells if name == "region" else [float(c or "nan") for c in cells])
        for name, cells in zip(names, zip(*rows, strict=True), strict=True)
    }


def learnreg(capsys, *arguments, status=0):
    """What the command prints: its output, then its errors."""
    capsys.readouterr()
    returned = main([str(argument) for argument in arguments])
    out, err = capsys.readouterr()
    assert returned == status, out + err
    return out, err
