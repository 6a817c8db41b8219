"""A section's figures drawn again for a phone, where the wide ones would be too small to read."""

import textwrap

from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import FixedLocator

from epifit.report.parts import MOST_WIDE_PANELS, NARROW, Section, SectionMaker, on_a_phone
from epifit.storage.folder import Stored

_TITLE, _CAPTION, _LEGEND_ROW, _TICKS = 40, 58, 44, 26
"""In characters."""


def narrow_figures(stored: Stored, make: SectionMaker, wide: Section) -> dict[str, Figure]:
    """Only those of a few panels. The others stay wide, and scroll."""
    if not any(len(figure.axes) <= MOST_WIDE_PANELS for figure in wide.figures.values()):
        return {}
    with on_a_phone():
        figures = make(stored).figures
    return {name: _wrapped(figure) for name, figure in figures.items() if _fits(figure)}


def _fits(figure: Figure) -> bool:
    """Not if names along an axis would run into each other, or leave no room for the plot."""

    def names(axis: Axis) -> list[int]:
        is_named = isinstance(axis.get_major_locator(), FixedLocator)
        return [len(label.get_text()) for label in axis.get_majorticklabels()] if is_named else []

    return figure.get_figwidth() <= NARROW and all(
        sum(names(axes.xaxis)) <= _TICKS and max(names(axes.yaxis), default=0) <= _TICKS for axes in figure.axes
    )


def _wrapped(figure: Figure) -> Figure:
    for axes in figure.axes:
        axes.set_title(textwrap.fill(axes.get_title("left"), _TITLE), loc="left", fontsize=10)
        axes.set_xlabel(textwrap.fill(axes.get_xlabel(), _TITLE))
    for text in figure.texts:
        text.set_text(textwrap.fill(text.get_text(), _CAPTION))
    for legend in list(figure.legends):
        _in_rows(figure, legend)
    return figure


def _in_rows(figure: Figure, legend: Legend) -> None:
    labels = [textwrap.fill(text.get_text(), _LEGEND_ROW) for text in legend.get_texts()]
    handles = [handle for handle in legend.legend_handles if handle is not None]
    if not labels or len(handles) != len(labels):
        return
    columns = max(1, min(len(labels), (_LEGEND_ROW + 10) // (max(map(len, labels)) + 6)))
    legend.remove()
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, columnspacing=1, handlelength=1.4)
    figure.set_figheight(figure.get_figheight() + 0.2 * (-(-len(labels) // columns) - 1))
