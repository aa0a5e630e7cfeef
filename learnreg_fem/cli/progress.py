"""A progress bar on a terminal, plain lines elsewhere."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

type Show = Callable[[str, int, int, str], None]


class _Clock:
    """Time left in the current stage, from its pace so far."""

    def __init__(self) -> None:
        self.stage, self.first, self.start = "", 0, 0.0

    def left(self, stage: str, done: int, total: int) -> str:
        if stage != self.stage:
            self.stage, self.first, self.start = stage, done, time.monotonic()
        if not self.first < done < total:
            return ""
        pace = (time.monotonic() - self.start) / (done - self.first)
        seconds = pace * (total - done)
        unit, size = ("s", 1) if seconds < 99 else ("min", 60) if seconds < 6000 else ("h", 3600)
        return f"up to {math.ceil(seconds / size)} {unit} left"


@contextmanager
def showing_progress() -> Iterator[Show]:
    """Yield `show(stage, done, total, note)`, which writes to standard error."""
    clock = _Clock()
    if not sys.stderr.isatty():
        last = time.monotonic()

        def line(stage: str, done: int, total: int, note: str) -> None:
            nonlocal last
            parts = (f"{stage} {done}/{total}", note, clock.left(stage, done, total))
            # A log needs every loss, but not every sample.
            if note or done == total or time.monotonic() > last + 5:
                last = time.monotonic()
                print(", ".join(filter(None, parts)), file=sys.stderr, flush=True)

        yield line
        return

    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

    stage_name, text = (
        TextColumn(f"{{task.fields[{f}]}}", markup=False) for f in ("stage", "text")
    )
    columns = (stage_name, BarColumn(bar_width=8), MofNCompleteColumn(), text)
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=None, stage="Starting", text="")

        def update(stage: str, done: int, total: int, note: str) -> None:
            text = ", ".join(filter(None, (note, clock.left(stage, done, total))))
            bar.update(task, completed=done, total=total, stage=stage, text=text)

        yield update
