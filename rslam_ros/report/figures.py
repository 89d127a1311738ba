"""The look that all figures share. None uses pyplot, so none needs a display or leaves state behind."""

import io
import warnings
from collections.abc import Mapping, Sequence

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rslam_ros.core.arrays import Array

INK, MUTED, RULE = "#1c2533", "#566074", "#d5dae2"
BLUE, ORANGE, GREEN, RED, PURPLE = "#1668dc", "#f59e0b", "#12946b", "#d92d20", "#9b3fd1"
# For levels in decibels: dark on white, and in order when printed in grey.
LEVELS = LinearSegmentedColormap.from_list("levels", ["#f8f3e7", "#fdb57a", "#e75263", "#822681", "#120d31"])
SEPARATOR = "   ·   "
_DPI, _PRINT_DPI = 120, 300

# Left, right, bottom and top.
Extent = tuple[float, float, float, float]


def new_figure(width: float, height: float) -> Figure:
    """Sizes are in inches."""
    figure = Figure(figsize=(width, height), dpi=_DPI, facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def add_heading(figure: Figure, title: str, subtitle: str) -> None:
    width, height = figure.get_size_inches()
    left = 0.75 / width
    figure.text(left, 1 - 0.45 / height, _literal(title, int(5.5 * width)), size=17, weight="bold", color=INK)
    figure.text(left, 1 - 0.75 / height, _literal(subtitle, int(11.5 * width)), size=11, color=MUTED)


def add_legend(figure: Figure, entries: Sequence[Artist], middle: float = 0.5) -> None:
    """One row along the figure's lower edge."""
    figure.legend(
        handles=entries,
        loc="lower center",
        bbox_to_anchor=(middle, 0),
        ncol=len(entries),
        frameon=False,
        fontsize=10,
        labelcolor=INK,
        columnspacing=1.3,
        handletextpad=0.5,
    )


def style_axes(axes: Axes, title: str, x_label: str = "", y_label: str = "") -> None:
    axes.set_title(title, loc="left", size=11, weight="bold", color=INK)
    axes.set_xlabel(x_label, size=10, color=MUTED)
    axes.set_ylabel(y_label, size=10, color=MUTED)
    axes.tick_params(which="both", colors=MUTED, labelsize=9, length=0)
    for spine in axes.spines.values():
        spine.set_color(RULE)


def add_grid(axes: Axes) -> None:
    axes.grid(color=RULE, linewidth=0.6)
    axes.set_axisbelow(True)


def tick_degrees(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 1.5, 3, 6, 9, 10]))


def draw_levels(axes: Axes, levels: Array, extent: Extent, limits: tuple[float, float]) -> ScalarMappable:
    """Decibels as colours, with the first row at the bottom. NaN stays white."""
    # Transparent cells would get dark fringes in a PDF.
    colours = LEVELS.with_extremes(bad="white")
    image = axes.imshow(
        levels, colours, extent=extent, origin="lower", aspect="auto", interpolation="nearest"
    )
    image.set_clim(*limits)
    return image


def add_scale(axes: Axes, colours: ScalarMappable, label: str) -> None:
    """A colour bar to the right of the axes."""
    scale = axes.figure.colorbar(colours, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    style_axes(scale.ax, "", y_label=label)


def decibels(powers: Array) -> Array:
    """NaN where there is no power."""
    levels: Array = 10 * np.log10(np.where(powers > 0, powers, np.nan))
    return levels


def pooled(values: Array, most: int) -> Array:
    """At most `most` values along the last axis, each the largest of its stretch, so that no echo is lost."""
    count = values.shape[-1]
    starts = np.linspace(0, count, min(count, most), endpoint=False).astype(int)
    largest: Array = np.fmax.reduceat(values, starts, axis=-1)
    return largest


def segments(ends: Array) -> Array:
    """From rows of x0, y0, x1 and y1: the x and y of one line that draws them all."""
    return np.column_stack([ends, np.full((len(ends), 2), np.nan)]).reshape(-1, 2).T


def png(figure: Figure) -> bytes:
    return _saved(figure, "png", _DPI)


def rendered(files: Mapping[str, str | Figure], pdf: bool) -> dict[str, bytes | str]:
    """Texts keep their names, and figures get a suffix. A PDF has no heading: a caption takes its place."""
    contents: dict[str, bytes | str] = {}
    for name, content in files.items():
        if isinstance(content, str):
            contents[name] = content
            continue
        contents[f"{name}.png"] = png(content)
        if pdf:
            for text in content.texts:
                text.set_visible(False)
            # Publishers refuse the Type 3 fonts that are matplotlib's default.
            with matplotlib.rc_context({"pdf.fonttype": 42, "savefig.bbox": "tight"}):
                contents[f"{name}.pdf"] = _saved(content, "pdf", _PRINT_DPI)
    return contents


def length_text(metres: float) -> str:
    if metres < 0.1:
        return f"{metres * 1000:.1f} mm"
    return f"{metres:.2f} m" if metres < 10 else f"{metres:,.1f} m"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """Without control codes, and without the undecodable bytes that a file's name may hold."""
    return "".join(character if character.isprintable() else "?" for character in text)


def _saved(figure: Figure, kind: str, dpi: int) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        # A file's name may be in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(content, format=kind, dpi=dpi)
    return content.getvalue()


def _literal(text: str, longest: int) -> str:
    """Matplotlib would read what stands between dollar signs as a formula."""
    text = printable(text)
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")
