"""The axes, colours and finishing touches that all pictures share."""

import textwrap
from typing import Any

from bernphase.inputs.notices import one_line

COLOURS = {"lower": "#0072B2", "upper": "#D55E00", "approximation": "#0072B2"}
# The size of new axes, in inches.
_FIGURE_SIZE = (7, 4.2)
_GRID_ALPHA = 0.25
_LEGEND_PLACES: dict[str, dict[str, Any]] = {
    "inside": {},
    "beside": {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0},
    "below": {"loc": "upper left", "bbox_to_anchor": (0, -0.16), "borderaxespad": 0},
}


def axes_for(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise RuntimeError("plots need matplotlib; install bernphase with the extra 'plot'") from None
    return pyplot.subplots(figsize=_FIGURE_SIZE, layout="constrained")[1]


def finish(
    ax: Any, title: str, x_label: str, y_label: str, log_x: bool = False, legend: str = "inside"
) -> Any:
    # A target's name is users' text, so it is never read as mathematics. A control character would spoil an SVG.
    ax.set_title(textwrap.fill(one_line(title), 56), parse_math=False, fontsize="medium")
    ax.set(xlabel=one_line(x_label), ylabel=one_line(y_label))
    if log_x:
        ax.set(xscale="log")
    if ax.get_legend_handles_labels()[0]:
        drawn = ax.legend(edgecolor="none", fontsize="small", **_LEGEND_PLACES[legend])
        for text in drawn.get_texts():
            text.set(text=one_line(text.get_text()), parse_math=False)
    if not ax.collections or legend != "below":
        ax.grid(alpha=_GRID_ALPHA)
    return ax
