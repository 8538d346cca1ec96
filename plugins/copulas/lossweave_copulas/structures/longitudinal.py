"""Dependence within and between triangles at once, along lags or calendar periods."""

from collections.abc import Sequence
from itertools import combinations
from typing import Literal

import attrs
import numpy as np
import pandas as pd

from lossweave import Copula, LossweaveError, Portfolio, Structure
from lossweave.extend import Index, Layout, Parameter, Params, Plugin, check_choice
from lossweave_copulas.closed_forms import closed_form
from lossweave_copulas.families.bicop.bicop import as_copula
from lossweave_copulas.families.elliptical.autoregression import Autoregression
from lossweave_copulas.families.gaussian import Gaussian
from lossweave_copulas.structures.grouped import Grouped, Part, arrange_cells, pair_table
from lossweave_copulas.structures.lines import LEAST_SHARED, alphabetical_line, require_shared_cells
from lossweave_copulas.structures.pairwise import Pairwise


@attrs.frozen
class Longitudinal(Grouped):
    """Each line's cells follow an autoregression, and the lines' innovations are correlated.

    This is the correlation matrix of Shi and Frees (2011, equation 13), with first-order
    autoregressions for the blocks that they leave open. `serial` is the correlation of a line's
    neighbouring cells, and `rho` that of two lines' innovations.

    Args:
        copula: An elliptical copula, or its name.
        along: "lag" joins the successive lags of an origin. "calendar" joins the successive
            calendar periods of a lag.

    Examples:
        >>> import lossweave as lw
        >>> model = lw.Model("cross_classified", "longitudinal(gaussian)")
        >>> fit = model.fit(lw.datasets.load("shi_frees_auto"), "two_stage")
        >>> list(fit.dependence.keys())
        ['rho', 'serial[commercial_auto]', 'serial[personal_auto]']
    """

    copula: Copula = attrs.field(factory=Gaussian, converter=as_copula)
    along: Literal["lag", "calendar"] = attrs.field(default="lag", kw_only=True)

    def __attrs_post_init__(self) -> None:
        check_choice("along", self.along, ("lag", "calendar"))

    @classmethod
    def worth_trying(cls, portfolio: Portfolio, parts: Sequence[Copula]) -> Sequence[Plugin]:
        raise LossweaveError(
            "Origin and lag effects leave residuals a serial correlation that the cells do not "
            "have, and a criterion would reward it."
        )

    def groups(self, layout: Layout) -> Index:
        return layout.label("origin" if self.along == "lag" else "lag")

    def parts(self, layout: Layout) -> Sequence[Part]:
        groups = self.groups(layout)
        period = pd.Series(getattr(layout, self.along))
        time = (period - period.groupby(groups).transform("min")).to_numpy()
        length = max(int(time.max(initial=0)) + 1, 2)
        lines = tuple(sorted(layout.lines))
        alphabetical = alphabetical_line(layout)
        members = [line for line in lines for _ in range(length)]
        cells = np.arange(len(layout))
        table = arrange_cells(cells, groups, alphabetical * length + time, len(members))
        return [Part(Autoregression(self.copula, lines, length), members, *table)]

    def parameters(self, layout: Layout) -> Sequence[Parameter]:
        part = self._parts(layout)[0]
        present = part.present.reshape(len(part.groups), len(layout.lines), -1)
        neighbours = (present[..., 1:] & present[..., :-1]).sum(axis=(0, 2))
        lines = sorted(layout.lines)
        if neighbours.min() < LEAST_SHARED:
            raise LossweaveError(
                f"Line {lines[neighbours.argmin()]!r} has {neighbours.min()} pairs of neighbouring "
                f"cells, too few to estimate {self}."
            )
        require_shared_cells(self, layout)
        return super().parameters(layout)

    def notes(self, layout: Layout) -> Sequence[str]:
        period = "origin" if self.along == "lag" else "lag"
        return [
            f"A marginal with a parameter for each {period} biases the serial correlations "
            "downwards, which flatters the criteria and narrows the range. Test them with "
            "lw.likelihood_ratio(bootstrap=)."
        ]

    @closed_form
    def association(self, params: Params, layout: Layout) -> pd.DataFrame:
        lines = tuple(sorted(layout.lines))
        two_times = Autoregression(self.copula, lines, 2).family_params(params)
        members = [(line, time) for line in lines for time in (0, 1)]
        labels = []
        for (first, time), (second, other_time) in combinations(members, 2):
            if first == second:
                labels.append(f"neighbours in {first}")
            else:
                labels.append(f"{first}, {second}" if time == other_time == 0 else "")
        table = pair_table(self.copula, two_times, len(members), labels)
        return table[table.index != ""]

    def nests(self, other: Structure, layout: Layout) -> int | None:
        # Only if zero correlation is independence are the cells of a group apart at serial = 0.
        apart = all(parameter.independence == 0 for parameter in self.parameters(layout))
        return 0 if other == self or (apart and other == Pairwise(self.copula)) else None
