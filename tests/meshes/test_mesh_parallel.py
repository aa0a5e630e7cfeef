from pathlib import Path

from launch import rerun_in_parallel

FILES = [
    Path(__file__).with_name(f"test_mesh_{name}.py")
    for name in ("errors", "fields", "kinds", "public", "refine")
]


def test_on_two_ranks():
    rerun_in_parallel(*FILES, ranks=2)


def test_on_three_ranks_of_which_some_get_no_cell():
    chosen = "public or numbering or ghosts or single_cell or tagged_end or nan_stays or no_file"
    rerun_in_parallel(*FILES, "-k", chosen, ranks=3)
