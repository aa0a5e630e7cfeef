"""The ways from a target to its classes: draws from the patch energy, or a minimiser."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

import learnreg_fem as lr
from tank import classes

# The share of each reading's change that is put down to the model's error. It was chosen on
# validation targets for each kind of regularizer. Files of the density assume TV's.
MODEL_ERROR = {"patches": 0.03, "tv": 0.1, "density": 0.1}
# The strengths among which the validation targets choose. L² keeps the share that training gave it.
TV_STRENGTHS = [{"tv": strength, "l2": 0.4 * strength} for strength in (0.5, 1.5, 5.0)]


@dataclass
class Method:
    """A `regularizer`, and the `rule` for the classes once it is chosen."""

    regularizer: lr.Regularizer
    rule: list | None = None

    @property
    def draws(self):
        """Whether it gives many fields for a target."""
        return self.regularizer.kind == "patches"

    def fields(self, tank, target, count, seed=0, comm=MPI.COMM_SELF):
        """Rows of unknowns: `count` draws, which the ranks of `comm` share, or one minimiser."""
        regularizer, start = self.regularizer, None
        misfit = tank.misfit(target.readings, target.reference, MODEL_ERROR[regularizer.kind])
        if self.draws:
            options = {"count": count, "seed": seed, "calibration": False, "comm": comm}
            return lr.draw(regularizer, misfit, **options).draws
        for each in filter(None, (regularizer.precursor, regularizer)):
            start = lr.reconstruct(each, misfit, start=start, tolerance=1e-2, strict=False).unknowns
        return start[None]

    def classes(self, tank, fields):
        """The 256×256 classes for a target's `fields`."""
        images = np.array([tank.image(field) for field in fields])
        if self.draws:
            return classes.best_guess(images, self.rule)
        return classes.classify(images[0], self.rule)

    def choose_rule(self, tank, found, truths):
        """Take the rule that scores best on the fields `found` for these `truths`."""
        if self.draws:
            stacks = [np.array([tank.image(f)[2::4, 2::4] for f in fields]) for fields in found]
            self.rule = classes.choose_cuts(stacks, [truth[2::4, 2::4] for truth in truths])
        else:
            self.rule = classes.choose_rule([tank.image(fields[0]) for fields in found], truths)


def load(path, tank):
    """TV and the learned regularizer, from a file that `train` wrote, now or for the density."""
    learned = lr.load_regularizer(path, tank.space)
    if "rules" not in learned.trained_for:
        raise lr.InputError(f"{path} has no rule for the classes. Make one with eit_tank.py train.")
    tv = learned.precursor or lr.TV(tank.space, learned.trained_for["tv"])
    rules = learned.trained_for["rules"]
    return {"tv": Method(tv, rules["tv"]), "learned": Method(learned, rules["learned"])}
