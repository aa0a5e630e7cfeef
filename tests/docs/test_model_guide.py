"""The programs in the guide "Add your own PDE" do what it says."""

import re
import sys

import pytest
from launch import ROOT, launch

SECTIONS = (ROOT / "docs" / "own-pde.md").read_text().split("\n## ")[1:]


def run(section, folder, checks):
    """Run the section's Python blocks in a fresh process, and then `checks` on their variables."""
    blocks = re.findall(r"```python\n(.*?)```", SECTIONS[section], re.DOTALL)
    (folder / "program.py").write_text("\n".join([*blocks, checks]))
    return [
        float(word)
        for word in launch(sys.executable, "program.py", cwd=folder).stdout.splitlines()[-1].split()
    ]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guide")
    return folder, run(0, folder, "print(int(check.passed), error)")


def test_from_a_residual_to_a_reconstruction(trained):
    passed, error = trained[1]
    assert passed
    assert error < 0.3


def test_a_residual_with_a_time_derivative():
    variables = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", SECTIONS[1], re.DOTALL)), variables)
    assert variables["found"].coefficient == pytest.approx(0.4, rel=0.03)


def test_a_time_dependent_program_as_a_misfit(tmp_path):
    passed, error = run(2, tmp_path, "print(int(lr.verify(task, space).passed), error)")
    assert passed
    assert error < 0.1


def test_a_plain_program_finds_the_minimiser_that_we_find(trained):
    checks = """
def residual(y, v, u):
    return (u * dot(grad(y), grad(v)) + dot(as_vector([2.0, 1.0]), grad(y)) * v) * dx

observation = lr.DomainObservation(lr.Model(space, residual, name="tracer"))
loads = [lr.Load(source=10.0, dirichlet={"boundary": 0.0})]
ours = lr.reconstruct(learned, lr.Misfit(observation, loads, [measured.x.array], sigma=0.002))
print(space.relative_error(optimum.x.array, ours.unknowns))
"""
    (distance,) = run(3, trained[0], checks)
    assert distance < 0.03
