import re
import runpy

from launch import ROOT

import learnreg_fem as lr

PAGE = (ROOT / "docs/python.md").read_text()


def test_the_programs_run_and_learning_helps(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    first, own = re.findall(r"```python\n(.*?)```", PAGE, re.S)
    (tmp_path / "program.py").write_text(first + own)
    runpy.run_path("program.py")
    output = capsys.readouterr().out
    pairs = re.findall(r"^([\d.]+) ([\d.]+)$", output, re.M)
    (learned, tv), (trained, untrained) = (map(float, pair) for pair in pairs)
    assert learned < tv
    assert trained < untrained
    assert output.count("(ok)") == 4


def test_every_public_name_exists_and_is_listed():
    assert all(getattr(lr, name) for name in lr.__all__)
    assert [name for name in lr.__all__ if f"`{name}`" not in PAGE] == []
