"""Studies: a mesh, a model and folders of samples, described in a TOML file.

Each function is one `learnreg` command. Call it on every rank. Its `progress` is called with a
stage's name, the steps done, their total and a note.
"""

from learnreg_fem.study.checking import check_study, describe_mesh_file
from learnreg_fem.study.examples import write_example
from learnreg_fem.study.reconstruction import reconstruct_samples
from learnreg_fem.study.simulation import simulate_samples
from learnreg_fem.study.training import train_study

__all__ = [
    "check_study",
    "describe_mesh_file",
    "reconstruct_samples",
    "simulate_samples",
    "train_study",
    "write_example",
]
