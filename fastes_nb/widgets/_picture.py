"""A still picture of a widget, for readers who have no kernel."""

from __future__ import annotations

import html
import io
import math
import re
import textwrap
from collections.abc import Iterable
from typing import Any

import ipywidgets as w
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.patches import Rectangle

from ..plots._style import BLUE, GREY, PALE, label

#: In pixels, as the live widget has them.
_WIDTH, _COLUMN, _LABEL, _ROW, _LINE = 860, 430, 190, 30, 19


def picture(controls: Iterable[Any], markup: str, png: bytes) -> bytes:
    """The ``controls`` as they stand, the paragraphs of ``markup``, and the figure, if any."""
    controls = list(controls)
    buttons = [c for c in controls if isinstance(c, w.Button)]
    inputs = [c for c in controls if c not in buttons]
    paragraphs = map(html.unescape, re.findall(r"<p[^>]*>(.*?)</p>", markup, re.DOTALL))
    lines = [line for words in paragraphs for line in textwrap.wrap(words, 118)]
    image = imread(io.BytesIO(png)) if png else None
    above = _ROW * (math.ceil(len(inputs) / 2) + bool(buttons)) + 8
    below = 0 if image is None else len(image)
    height = above + _LINE * len(lines) + 8 + below

    figure = Figure(figsize=(_WIDTH / 100, height / 100), dpi=100)
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, _WIDTH), ylim=(height, 0))
    ax.set_axis_off()

    def write(x: float, y: float, words: Any, **style: Any) -> None:
        ax.text(x, y, label(words), va="center", fontsize=9, **style)

    for i, control in enumerate(inputs):
        x, y = _COLUMN * (i % 2) + _LABEL, _ROW * (i // 2 + 0.6)
        write(x - 8, y, control.description, ha="right")
        if hasattr(control, "max"):
            at = math.log10(control.value) if hasattr(control, "base") else control.value
            share = (at - control.min) / (control.max - control.min or 1)
            ax.plot([x + 6, x + 180], [y, y], color=PALE, lw=3)
            ax.plot(x + 6 + 174 * share, y, "o", color=BLUE)
            write(x + 194, y, control.value if control.readout else "")
        else:
            ax.add_patch(Rectangle((x, y - 11), 225, 22, fill=False, ec=PALE))
            shown = "Upload" if isinstance(control, w.FileUpload) else control.value
            write(x + 6, y, f"{control.label}  ▾" if hasattr(control, "label") else shown)
    for i, button in enumerate(buttons):
        x, y = 6 + 150 * i, above - 0.6 * _ROW
        ax.add_patch(Rectangle((x, y - 12), 144, 24, color="#EEE"))
        write(x + 72, y, button.description, ha="center", color=GREY if button.disabled else "k")
    for i, line in enumerate(lines):
        write(6, above + _LINE * (i + 0.6), line)
    if image is not None:
        figure.figimage(image)
    figure.savefig(file := io.BytesIO(), format="png")
    return file.getvalue()
