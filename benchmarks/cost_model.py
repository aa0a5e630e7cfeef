"""A model of time and memory, fitted to some of scaling.py's runs and checked on the others."""

import math
from dataclasses import asdict, dataclass

# Tasks, ranks and the group size, for the largest 3D mesh that was measured.
CLUSTERS = [(64, 64, 1), (64, 1024, 16), (1024, 64, 1), (1024, 1024, 1)]


@dataclass
class CostModel:
    """One hypergradient for each task, on a 3D mesh of `unknowns`."""

    seconds_at_1e5: float
    size_exponent: float
    group_exponent: float
    base_gigabytes: float
    kilobytes_per_unknown: float

    @classmethod
    def fit(cls, small, large, speedup):
        growth = large["unknowns"] / small["unknowns"]
        exponent = math.log(large["seconds"] / small["seconds"], growth)
        slope = (large["gigabytes"] - small["gigabytes"]) / (large["unknowns"] - small["unknowns"])
        return cls(
            small["seconds"] * (1e5 / small["unknowns"]) ** exponent,
            exponent,
            math.log2(speedup),
            small["gigabytes"] - slope * small["unknowns"],
            1e6 * slope,
        )

    def seconds(self, unknowns, tasks, ranks, group):
        alone = self.seconds_at_1e5 * (unknowns / 1e5) ** self.size_exponent
        return math.ceil(tasks * group / ranks) * alone / group**self.group_exponent

    def gigabytes_per_rank(self, unknowns, tasks, ranks, group):
        # A task keeps about ten vectors of doubles: data, truth and starts.
        kilobytes = self.kilobytes_per_unknown + 0.08 * math.ceil(tasks * group / ranks)
        return self.base_gigabytes + 1e-6 * kilobytes * unknowns / group


def report(summary):
    """The model, pairs of predicted and measured values, and predictions for clusters."""
    small, large = summary["unknowns"]["3d"]
    model, checks = CostModel.fit(small, large, summary["partitioned"]["speedup"]), {}
    for ranks, run in summary["partitioned"]["ranks"].items():
        case = (run["unknowns"], 1, int(ranks), int(ranks))
        checks[f"seconds on {ranks}"] = model.seconds(*case), run["seconds"]
        checks[f"gigabytes on {ranks}"] = (
            case[2] * model.gigabytes_per_rank(*case),
            run["gigabytes"],
        )
    # These two test the factor for the tasks alone.
    few, many = summary["tasks"]
    checks["more tasks"] = few["seconds"] * many["tasks"] / few["tasks"], many["seconds"]
    runs = {int(ranks): run for ranks, run in summary["training"]["ranks"].items()}
    checks["tasks spread"] = runs[1]["seconds"] / 2, runs[2]["seconds"]
    predictions = [
        dict(zip(("tasks", "ranks", "group_size"), case, strict=True))
        | {
            "seconds": model.seconds(large["unknowns"], *case),
            "gigabytes_per_rank": model.gigabytes_per_rank(large["unknowns"], *case),
        }
        for case in CLUSTERS
    ]
    return {"parameters": asdict(model), "checks": checks, "predictions": predictions}
