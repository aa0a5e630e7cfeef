import re
import sys

from launch import ROOT, launch

import learnreg_fem as lr

PAGE = (ROOT / "docs/python.md").read_text()


def test_the_program_runs_and_learning_helps(tmp_path):
    (tmp_path / "program.py").write_text(re.search(r"```python\n(.*?)```", PAGE, re.S)[1])
    output = launch(sys.executable, "program.py", cwd=tmp_path).stdout
    learned, tv = map(float, output.splitlines()[-1].split())
    assert learned < tv


def test_every_public_name_exists_and_is_listed():
    assert all(getattr(lr, name) for name in lr.__all__)
    assert [name for name in lr.__all__ if f"`{name}`" not in PAGE] == []
