"""What all the pictures share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


# Okabe and Ito's colours, paired with dashes so that no line depends on colour alone.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")

MOST_PANELS = 24  # in one figure
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # a name may hold dollar signs


def line_style(i: int) -> dict[str, Any]:
    return {"color": _COLOURS[i % len(_COLOURS)], "ls": _DASHES[i % len(_DASHES)]}


def axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def add_legend(
    ax: "Axes", handles: Sequence["Artist"], labels: list[str], **placement: Any
) -> None:
    # The labels go in afterwards: some versions drop those that start with an underscore.
    legend = ax.legend(
        handles, ["label"] * len(labels), frameon=False, fontsize="small", **placement
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.update({"text": label, **AS_TEXT})
