"""One conductivity per region of any Gmsh mesh, from sensors whose gain is 20% off."""

from pathlib import Path

import common
import numpy as np

import learnreg_fem as lr

GAIN, NOISE = 1.2, 0.005
TRAINING, TEST = 32, 64
LOADS = [lr.Load(source=1.0, dirichlet={"boundary": 0.0})]


def regions_of(domain):
    """The cell groups as unknowns. A mesh with fewer than two is split across its longest side."""
    regions = None
    if sum(group.dimension == domain.dimension for group in domain.groups) < 2:
        low, high = domain.bounding_box
        axis = np.argmax(high - low)
        middle, regions = (low + high)[axis] / 2, ["first half", "second half"]
        domain = domain.with_group(regions[0], lambda x: x[axis] < middle, cells=True)
        domain = domain.with_group(regions[1], lambda x: x[axis] >= middle, cells=True)
    return lr.CoefficientSpace(domain, "regions", bounds=np.exp([-1, 1]), regions=regions)


def main(arguments):
    space = regions_of(lr.read_mesh(arguments.mesh, lr.rank_group(arguments.group_size)))
    observation = lr.DomainObservation(lr.models.conductivity(space))
    common.say(f"Regions: {', '.join(space.regions)}")

    def task(number, known_gain=1.0):
        rng = np.random.default_rng([arguments.seed, number])
        u = np.exp(rng.uniform(-0.5, 0.5, space.size))
        y = observation.gather(observation.predict(u, LOADS))
        if not y.any():
            raise lr.InputError(f"{arguments.mesh} has no interior vertex to read. Refine it.")
        readings = GAIN * y + NOISE * abs(y).max() * rng.normal(size=y.shape)
        return lr.Task(lr.Misfit(observation, LOADS, observation.scatter(readings / known_gain)), u)

    def error(regularizer, tasks):
        return np.sqrt(np.mean(lr.assess(regularizer, tasks).distances ** 2) / space.size)

    tasks = [task(number) for number in range(TRAINING)]
    network = lr.Network(space, seed=arguments.seed)
    training = lr.train(network, tasks, method=arguments.method, max_steps=5, progress=True)

    unseen = range(TRAINING, TRAINING + TEST)
    tests, nothing = [task(number) for number in unseen], lr.L2(space, {})
    truths, test_truths = (np.log([task.truth for task in part]) for part in (tasks, tests))
    errors = {
        "mean": np.sqrt(np.mean((test_truths - truths.mean(axis=0)) ** 2)),
        "none": error(nothing, tests),
        "oracle": error(nothing, [task(number, known_gain=GAIN) for number in unseen]),
        "learned": error(training.regularizer, tests),
    }
    common.say("Test errors: " + ", ".join(f"{name} {value:.4f}" for name, value in errors.items()))
    summary = {
        "test_error": errors,
        "regions": space.regions,
        "history": [100 * step.error for step in training.history],
        "warnings": training.warnings,
    }
    labels = [f"log u in {region}" for region in space.regions]
    picture = common.draw_section(training.regularizer, truths, labels)
    common.save(arguments.out, summary, history=common.draw_history(training), regularizer=picture)


if __name__ == "__main__":
    parser = common.parser(__doc__, method=True)
    plate = Path(__file__).parent.parent / "meshes" / "plate.msh"
    parser.add_argument("--mesh", type=Path, default=plate, help="a 2D or 3D mesh file")
    parser.add_argument("--group-size", type=int, default=1, help="ranks that share one mesh")
    common.run(main, parser)
