"""A user's own book: upload it or plug in a pricer; run, stop, resume and save."""

from __future__ import annotations

import io
import threading
import warnings
from contextlib import closing
from pathlib import Path
from typing import Any

import ipywidgets as w
from matplotlib.figure import Figure

from .. import plots
from .._checks import Seed
from .._engine.adapter import Adapted, Pricer, adapt
from .._engine.estimator import Estimator
from .._engine.options import new_run
from .._engine.pricing import drive
from .._engine.progress import share_spent
from .._engine.result import build
from .._engine.run import Run
from .._engine.storage import save
from .._engine.workers import Workers
from .._labels import as_labels
from .._readers.history import read_history
from ..books import OptionBook, demo_book, demo_trades, read_trades
from ._panel import Panel, View, choice, entry


def own_book(pricer: Pricer | None = None, scenarios: Any = None, *, rng: Seed = 0) -> Panel:
    """Estimate the ES of uploaded trades and history, or of your ``pricer`` on its ``scenarios``.

    What is not uploaded comes from the demo. The result becomes the widget's ``data``. A stopped
    run that is saved goes on with ``estimate(..., checkpoint=file)``.
    """
    if pricer is not None and (scenarios is None or not callable(pricer)):
        raise TypeError("Pass a pricer together with its scenarios: a count, or their labels.")
    return _Desk(pricer, scenarios, rng)


def _opened(upload: Any) -> io.BytesIO:
    file = io.BytesIO(bytes(upload["content"]))
    file.name = upload["name"]
    return file


class _Desk(Panel):
    """Prices in a thread, since Jupyter hears no click while a callback runs."""

    def __init__(self, pricer: Pricer | None, scenarios: Any, rng: Seed) -> None:
        files = {
            "history": w.FileUpload(
                description="History", multiple=True, layout={"width": "420px"}
            ),
            "trades": w.FileUpload(description="Trades", layout={"width": "420px"}),
            "shocks": choice("Shocks", ["relative", "absolute"], "relative"),
            "dayfirst": choice(
                "dayfirst", {"From the file": None, "True": True, "False": False}, None
            ),
            "decimal": choice("decimal", {"From the file": None, ".": ".", ",": ","}, None),
            "sheet": entry("sheet", ""),
        }
        super().__init__(
            **(files if pricer is None else {}),
            budget=choice("Budget", {f"{10**k:,}": 10**k for k in range(4, 11)}, 10**6),
            path=entry("Save as", "es.nc"),
            **{
                name.lower(): w.Button(description=name)
                for name in ("Run", "Stop", "Resume", "Save")
            },
        )
        self._given, self._rng = (pricer, scenarios), rng
        self._job: tuple[Run, Adapted] | None = None
        self._thread, self._halt = threading.Thread(), threading.Event()
        self._notes: list[str] = []
        self._saved: set[Path] = set()
        self.controls["run"].button_style = "primary"
        self.controls["run"].on_click(self._start)
        self.controls["stop"].on_click(lambda _: self._halt.set())
        self.controls["resume"].on_click(self._resume)
        self.controls["save"].on_click(self._save)
        self._enable(running=False)
        self.say("Press Run." + " What is not uploaded comes from the demo." * (pricer is None))

    def _enable(self, running: bool) -> None:
        begun = self._job is not None and not running
        able = {"run": not running, "stop": running, "resume": begun and self.data is None}
        for name, enabled in {**able, "save": begun}.items():
            self.controls[name].disabled = not enabled

    def _book(self) -> tuple[Pricer, Any]:
        pricer, scenarios = self._given
        if pricer is not None:
            return pricer, scenarios
        given = self.settings()
        reading = {"decimal": given["decimal"], "sheet": given["sheet"] or None}
        uploads = [_opened(upload) for upload in given["history"]]
        trades = demo_trades()
        if given["trades"]:
            trades = read_trades(_opened(given["trades"][0]), **reading)
        if uploads:
            source = uploads if len(uploads) > 1 else uploads[0]
            history = read_history(source, dayfirst=given["dayfirst"], **reading)
            book = OptionBook(trades, history, shocks=given["shocks"])
        elif given["shocks"] != "relative":
            raise ValueError("The demo's shocks are relative; upload a history to change them.")
        else:
            book = demo_book(trades)
        if not given["trades"]:
            self._notes.append("The trades are the demo's, and made up.")
        return book, book.scenarios

    def _start(self, _: Any) -> None:
        self._notes = []
        with self.reporting():
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                pricer, scenarios = self._book()
            self._notes += [str(warning.message) for warning in caught]
            adapted = adapt(pricer, labels := as_labels(scenarios))
            run = new_run(adapted, labels, self.controls["budget"].value, rng=self._rng)
            self._job, self.data, self._saved = (run, adapted), None, set()
            self._resume(None)

    def _resume(self, _: Any) -> None:
        if self._job is not None and not self._thread.is_alive():
            self._halt.clear()
            self._enable(running=True)
            self.image.layout.display, self.bar.layout.display = "none", None
            self.say("Pricing...")
            self._thread = threading.Thread(target=self._price, args=self._job, daemon=True)
            self._thread.start()

    def _price(self, run: Run, adapted: Adapted) -> None:
        with self.reporting(), closing(drive(run, adapted, Workers())) as calls:
            for _ in calls:
                self.advance(share_spent(run))
                if self._halt.is_set():
                    cost = f"{run.booked()[0]:,} scenario-paths"
                    self.say(f"Stopped after {cost}. Resume, or save it for later.")
                    break
            else:
                self.draw(lambda figure: self._report(run, figure))
        self._enable(running=False)

    def _report(self, run: Run, figure: Figure) -> View:
        result = build(run)
        left, right = figure.subplots(1, 2, width_ratios=(1, 2))
        plots.book(result, left)
        plots.paths(result, right)
        es, low, high = (f"{result[name].item():,.7g}" for name in ("es", "ci_low", "ci_high"))
        headline = f"ES {es}, with a 95% interval of {low} to {high}."
        return View(result, " ".join([headline, *self._notes, result.attrs["warnings"]]))

    def _save(self, _: Any) -> None:
        with self.reporting():
            path = Path(self.controls["path"].value).expanduser().resolve()
            if path.is_file() and path not in self._saved:
                raise ValueError(f"{path.name} exists already; choose another name.")
            if self._job is not None:
                save(Estimator._of(self._job[0]) if self.data is None else self.data, path)
                self._saved.add(path)
                self.image.layout.display = "none" if self.data is None else None
                self.say(f"Saved the {'stopped run' if self.data is None else 'result'} to {path}.")
