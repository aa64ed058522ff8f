"""Controls above a figure and a message. Errors are shown in place: Jupyter would hide them."""

from __future__ import annotations

import html
import io
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import ipywidgets as w
import pandas as pd
from matplotlib.figure import Figure


@dataclass(frozen=True)
class View:
    """What a drawing returns besides its figure."""

    data: Any
    caption: str = ""
    table: pd.DataFrame | None = None


class Panel(w.VBox):
    """The frame that every widget shares."""

    def __init__(self, **controls: Any) -> None:
        self.controls, self.data = controls, None
        self.image = w.Image(format="png", layout={"max_width": "100%", "display": "none"})
        self.message = w.HTML()
        self.bar = w.FloatProgress(0, min=0, max=1, layout={"display": "none"})
        buttons = [c for c in controls.values() if isinstance(c, w.Button)]
        inputs = [c for c in controls.values() if c not in buttons]
        rows = [w.HBox(row, layout={"flex_flow": "row wrap"}) for row in (inputs, buttons)]
        super().__init__([*rows, self.bar, self.message, w.Box([self.image])])

    def settings(self) -> dict[str, Any]:
        return {name: c.value for name, c in self.controls.items() if hasattr(c, "value")}

    def say(self, words: str, table: pd.DataFrame | None = None) -> None:
        rows = "" if table is None else table.to_html(border=0, escape=True, index_names=False)
        self.message.value = (
            f"<div class='jp-RenderedHTMLCommon' style='line-height:1.4'>"
            f"<p>{html.escape(words)}</p>{rows}</div>"
        )

    def advance(self, share: float) -> None:
        if share >= 1 or abs(share - self.bar.value) >= 0.005:
            self.bar.value = share

    def draw(self, drawing: Callable[[Figure], View]) -> None:
        figure, png = Figure(figsize=(8.6, 3.5), dpi=100, layout="constrained"), io.BytesIO()
        view = drawing(figure)
        figure.savefig(png, format="png")
        self.image.value, self.data = png.getvalue(), view.data
        self.image.layout.display = None
        self.say(view.caption, view.table)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show an error in place of the figure, which would otherwise pass for its answer."""
        try:
            yield
        except Exception as error:
            self.image.layout.display = "none"
            known = isinstance(error, ValueError | OSError | ImportError | RuntimeError)
            words = html.escape(str(error) if known else f"{type(error).__name__}: {error}")
            self.message.value = f"<p role='alert' style='color:#D55E00'>{words}</p>"


def live(drawing: Callable[..., View], **controls: Any) -> Panel:
    """Redraw with ``drawing(figure, **settings)`` whenever a control moves."""
    panel = Panel(**controls)

    def redraw(_: Any = None) -> None:
        with panel.reporting():
            panel.draw(lambda figure: drawing(figure, **panel.settings()))

    for control in controls.values():
        control.observe(redraw, "value")
    redraw()
    return panel


def on_request(drawing: Callable[..., View], verb: str, **controls: Any) -> Panel:
    """Draw with ``drawing(figure, progress, **settings)`` when the button ``run`` is pressed."""
    button = w.Button(description=verb, button_style="primary")
    panel = Panel(**controls, run=button)

    def run(_: Any) -> None:
        button.disabled, panel.bar.value, panel.bar.layout.display = True, 0, None
        panel.say("Working...")
        try:
            with panel.reporting():
                panel.draw(lambda figure: drawing(figure, panel.advance, **panel.settings()))
        finally:
            button.disabled, panel.bar.layout.display = False, "none"

    button.on_click(run)
    panel.say(f"Choose the settings, then press {verb}.")
    return panel


def _styled(kind: Any, name: str, **options: Any) -> Any:
    return kind(
        description=name, layout={"width": "420px"}, style={"description_width": "150px"}, **options
    )


def count(name: str, value: int, least: int, most: int) -> Any:
    return _styled(w.IntSlider, name, value=value, min=least, max=most, continuous_update=False)


def scale(name: str, value: float, least: float, most: float) -> Any:
    """A slider in logarithms."""
    return _styled(
        w.FloatLogSlider, name, value=value, min=math.log10(least), max=math.log10(most),
        step=0.05, readout_format=".3s" if least >= 1 else ".3g", continuous_update=False,
    )  # fmt: skip


def choice(name: str, options: Any, value: Any) -> Any:
    # By index, since a value of None would select nothing.
    values = list(options.values() if isinstance(options, dict) else options)
    return _styled(w.Dropdown, name, options=options, index=values.index(value))


def entry(name: str, value: str) -> Any:
    return _styled(w.Text, name, value=value)
