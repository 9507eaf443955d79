"""Matplotlib's figure, fit for publishers. Import this module late, as Matplotlib is slow."""

from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure


class PrintFigure(Figure):
    """Embeds TrueType fonts, since many publishers refuse the default of Type 3."""

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **keywords)
