"""Pictures of the tank, with the electrodes that a level keeps."""

import numpy as np
from common import panels
from matplotlib.colors import ListedColormap

from tank.geometry import CONTRAST, ELECTRODES, INSIDE

_CLASSES = ListedColormap(["#eef1f4", "#2166ac", "#b2182b"])


def draw_result(target, image, classes):
    """One reconstruction: its conductivity and its classes."""
    figure, (left, right) = panels(1, 2, width=3.8)
    shown = _draw(left, image, target.level, cmap="RdBu_r", vmin=-CONTRAST, vmax=CONTRAST)
    figure.colorbar(shown, label="log of conductivity over water's")
    _draw_classes(right, classes, target.level, target.truth)
    left.set_title(f"{target.name}, level {target.level}")
    right.set_title("blue resistive, red conductive")
    return figure


def draw_comparison(targets, classes, results):
    """A row for every few of `targets`, in which each regularizer has a panel for each."""
    rows = np.array_split(np.arange(len(targets)), -(-len(targets) // 3))
    figure, grid = panels(len(rows), 3 * len(classes), width=1.5, height=1.7, squeeze=False)
    for axes in grid.flat:
        axes.axis("off")
    for row, numbers in zip(grid, rows, strict=True):
        cells = [(name, k) for k in numbers for name in classes]
        for axes, (name, k) in zip(row, cells, strict=False):
            _draw_classes(axes, classes[name][k], targets[k].level, targets[k].truth)
            axes.set_title(f"level {targets[k].level}, {name}: {results[name][k]:.2f}", fontsize=8)
    return figure


def _draw_classes(axes, classes, level, truth):
    _draw(axes, classes, level, cmap=_CLASSES, vmin=0, vmax=2, interpolation="nearest")
    if truth is not None:
        axes.contour(truth > 0, [0.5], colors="black", linewidths=0.7)


def _draw(axes, image, level, **style):
    angles = 2 * np.pi * np.arange(2 * (level - 1), ELECTRODES) / ELECTRODES
    axes.plot(127.5 - 131 * np.sin(angles), 127.5 - 131 * np.cos(angles), "k.", markersize=2)
    shown = axes.imshow(np.where(INSIDE, image, np.nan), **style)
    axes.set(xlim=(-8, 263), ylim=(263, -8))
    axes.axis("off")
    return shown
