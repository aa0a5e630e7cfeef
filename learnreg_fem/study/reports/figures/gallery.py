"""The tiles and the table that show one coefficient of a specimen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from PIL.Image import Image

from learnreg_fem.study.reports.figures.maps import View, chart
from learnreg_fem.study.reports.figures.scene import Marks, Version
from learnreg_fem.study.reports.figures.tiles import Scale
from learnreg_fem.study.reports.words import Quantity, capital, with_unit


@dataclass(frozen=True, eq=False)
class Gallery:
    """The `result`, with the two ends of its `interval` and its `draws` if there are any.

    `beside` are the truth and the other answer, by label, and `cuts` more views of a solid.
    `regions` name the values, unless they are a field's.
    """

    result: Version
    interval: Sequence[Version]
    draws: Sequence[Version]
    beside: dict[str, Version]
    cuts: Sequence[Version]
    regions: Sequence[str]
    marks: Marks
    length_unit: str | None

    @property
    def quantity(self) -> Quantity:
        """The coefficient."""
        return self.result.quantity

    @cached_property
    def view(self) -> View:
        """Where the maps look."""
        return View.of(self.result.sketch, self.marks, self.length_unit)

    @cached_property
    def answer(self) -> list[Image]:
        """The result, and what is to be compared with it, on one scale."""
        view, versions = self.view, {"result": self.result} | self.beside
        found = [chart("Result", self.regions, versions, self.interval)] if self.regions else []
        if len(self.regions) == 1:
            return found
        if view.sketch.is_graph:
            lines = {label: version.sketch for label, version in versions.items()}
            band = [end.sketch for end in self.interval]
            return [*found, view.graph("Result", lines, self._scale, band)]
        for label, version in versions.items():
            named = label == "result"
            found.append(view.map(capital(label), version.sketch, self._scale, named=named))
        return found

    @cached_property
    def elsewhere(self) -> list[Image]:
        """The result beyond a close-up or a cut."""
        whole = partial(View.of, unit=self.length_unit, zoom=False)
        found = [
            whole(cut.sketch, self.marks).map("Result, another cut", cut.sketch, self._scale)
            for cut in self.cuts
        ]
        if self.view.is_close_up and len(self.regions) != 1:
            sketch, quantity = self.result.sketch, self.quantity
            scale = Scale.over(quantity.label, [sketch.values], quantity.logarithmic)
            found.append(whole(sketch, Marks()).map("Result, the whole mesh", sketch, scale))
        return found

    @cached_property
    def spread(self) -> list[Image]:
        """The width of a field's interval."""
        if not self.interval or self.regions:
            return []
        low, high = (end.sketch for end in self.interval)
        width, logarithmic = (
            replace(low, values=high.values - low.values),
            self.quantity.logarithmic,
        )
        label = "upper end / lower end"
        if not logarithmic:
            label = with_unit("upper end − lower end", self.quantity.unit)
        scale = Scale.over(label, [self.view.visible(width)], logarithmic, colours="magma")
        return [self.view.map("Width of the 90% interval", width, scale)]

    @cached_property
    def drawn(self) -> list[Image]:
        """A field's draws."""
        return [
            self.view.map(f"Draw {number}", draw.sketch, self._scale)
            for number, draw in enumerate(self.draws, 1)
        ]

    @property
    def table(self) -> list[list[str]]:
        """The headings, and a row for each region or for a field's extremes and median."""
        order = np.argsort(self.result.values)
        rows = {"lowest": order[0], "median": order[len(order) // 2], "highest": order[-1]}
        rows = {region: index for index, region in enumerate(self.regions)} or rows
        value = self.quantity.value
        table = [[self.quantity.label, "result", *["90% interval"] * bool(self.interval)]]
        table[0] += self.beside
        for label, index in rows.items():
            ends = " to ".join(value(end.values[index]) for end in self.interval)
            others = [value(version.values[index]) for version in self.beside.values()]
            table.append([label, value(self.result.values[index]), *[ends] * bool(ends), *others])
        return table

    @property
    def settled(self) -> tuple[float, float]:
        """The shares of the values whose whole interval lies below, and above, the median."""
        low, high = (end.values for end in self.interval)
        median = np.median(self.result.values)
        return float(np.mean(high < median)), float(np.mean(low > median))

    @cached_property
    def _scale(self) -> Scale:
        """The draws' extremes are cut off, or they would wash out the result."""
        shown = [self.view.visible(each.sketch) for each in (self.result, *self.beside.values())]
        shown += [np.quantile(self.view.visible(draw.sketch), [0.05, 0.95]) for draw in self.draws]
        shown += [cut.sketch.values for cut in self.cuts]
        return Scale.over(self.quantity.label, shown, self.quantity.logarithmic)
