"""The look that all figures share. None uses pyplot, so none needs a display or leaves state behind."""

from __future__ import annotations

import io
import warnings

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

INK, MUTED, RULE = "#1c2533", "#667085", "#d5dae2"
BLUE, ORANGE, GREEN, RED = "#1668dc", "#f59e0b", "#12946b", "#d92d20"
DPI = 120


def new_figure(width: float, height: float) -> Figure:
    """Sizes are in inches."""
    figure = Figure(figsize=(width, height), dpi=DPI, facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def add_heading(figure: Figure, title: str, subtitle: str) -> None:
    height = figure.get_figheight()
    figure.text(0.06, 1 - 0.45 / height, _literal(title, 80), size=17, weight="bold", color=INK)
    figure.text(0.06, 1 - 0.75 / height, _literal(subtitle, 135), size=11, color=MUTED)


def style_axes(axes: Axes, title: str, x_label: str = "", y_label: str = "") -> None:
    axes.set_title(title, loc="left", size=11, weight="bold", color=INK)
    axes.set_xlabel(x_label, size=10, color=MUTED)
    axes.set_ylabel(y_label, size=10, color=MUTED)
    axes.tick_params(colors=MUTED, labelsize=9, length=0)
    for spine in axes.spines.values():
        spine.set_color(RULE)


def png(figure: Figure) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        # A file's name may be in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(content, format="png", dpi=DPI)
    return content.getvalue()


def length_text(metres: float) -> str:
    if metres < 0.1:
        return f"{metres * 1000:.1f} mm"
    return f"{metres:.2f} m" if metres < 10 else f"{metres:.1f} m"


def _literal(text: str, longest: int) -> str:
    """Matplotlib would read what stands between dollar signs as a formula."""
    text = "".join(character if character.isprintable() else "?" for character in text)
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")
