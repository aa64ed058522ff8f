"""The command ``fastes``: the ES of an option book, beside what uniform pricing gets."""

from __future__ import annotations

import argparse
import re
import sys
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import xarray as xr

from . import PricerError, Uniform, __version__, books, estimate, read_history, save
from ._checks import text
from ._engine.storage import check_destination


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"fastes: {message} (see fastes --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="fastes",
        description="Expected Shortfall of an option book under 253 ten-day historical moves. "
        "With no arguments: made-up FX trades under the ECB's real rates of 2008 and 2009.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--book", metavar="FILE", help="trades, as CSV or xlsx")
    add("--history", metavar="FILE", nargs="+", help="daily levels; or several one-asset files")
    add("--budget", type=float, default=2e6, help="scenario-paths to spend (default: 2e6)")
    add("--seed", type=int, default=0, help="seed of the random numbers (default: 0)")
    add("--output", metavar="FILE", type=Path, help="save the result there, as netCDF")
    add("--version", action="version", version=__version__)
    add = parser.add_argument_group("if a message asks for them").add_argument
    add("--shocks", choices=["relative", "absolute"], default="relative")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="01/02 is 1 February")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="of the text files, such as cp1252")
    add("--sheet", metavar="NAME", help="of the workbooks")
    return parser


def _book(args: argparse.Namespace) -> tuple[books.OptionBook, str]:
    """The book, and a line that says what in it is real."""
    reading = {"decimal": args.decimal, "encoding": args.encoding, "sheet": args.sheet}
    trades = books.read_trades(args.book, **reading) if args.book else books.demo_trades()
    whose = f"The trades are from {args.book}." if args.book else "The trades are made up."
    if not args.history:
        if args.shocks != "relative":
            raise ValueError("--shocks goes with --history.")
        return books.demo_book(trades), f"The history is real: the ECB's rates, in euros. {whose}"
    source = args.history if len(args.history) > 1 else args.history[0]
    history = read_history(source, dayfirst=args.dayfirst, **reading)
    market = "Spots, volatilities and correlations come from the history; rates are zero."
    return books.OptionBook(trades, history, shocks=args.shocks), f"{whose} {market}"


def _row(name: str, result: xr.Dataset, seconds: float, digits: int) -> str:
    es, low, high = (f"{float(result[v]):,.{digits}f}" for v in ("es", "ci_low", "ci_high"))
    return f"{name:<16}{es:>14}{f'{low} to {high}':>32}{int(result.cost):>14,}{seconds:>9.1f}"


def _run(args: argparse.Namespace) -> None:
    if args.seed < 0:
        raise ValueError(f"--seed must be 0 or more, not {args.seed}.")
    if args.output:
        check_destination(args.output)
        inputs = [Path(name).resolve() for name in (args.book, *(args.history or ())) if name]
        if args.output.resolve() in inputs:
            raise ValueError(f"--output would overwrite the input {args.output}; choose another.")
    book, note = _book(args)
    runs = {}
    for name, policy in (("Fast detection", None), ("Uniform pricing", Uniform())):
        started = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = estimate(book, book.scenarios, args.budget, policy=policy, rng=args.seed)
        runs[name] = result, time.perf_counter() - started
    fast, uniform = (result for result, _ in runs.values())
    if args.output:
        save(fast, args.output)

    error = float(fast.std_error)
    digits = next((d for d in range(9) if error * 10**d >= 10), 2)
    tail = fast.isel(scenario=fast.selected.values).sortby("loss", ascending=False)
    print(f"{repr(book).strip('<>')}.\n{note}\n")
    print(f"{'':<16}{'ES':>14}{'95% interval':>32}{'paths':>14}{'seconds':>9}")
    for name, (result, seconds) in runs.items():
        print(_row(name, result, seconds, digits))
    if error:
        ratio = float((uniform.ci_high - uniform.ci_low) / (fast.ci_high - fast.ci_low))
        print(f"\nFor the same budget, uniform pricing's interval is {ratio:.1f} times as wide.")
    print(f"\nThe ES is the mean of the {tail.sizes['scenario']} worst losses, on moves ending:")
    for date, loss, spread in zip(tail.scenario.values, tail.loss.values, tail.loss_error.values):
        print(f"  {text(date)}{loss:>18,.{digits}f} +- {spread:,.{digits}f}")
    for message in fast.attrs["warnings"].splitlines():
        print(f"\nWarning: {message}")
    if args.output:
        print(f"\nSaved to {args.output}.")


def _in_flags(message: object) -> str:
    """The library's messages name keyword arguments; here they name the flags."""
    line = str(message).replace("dayfirst=True or dayfirst=False", "--dayfirst or --no-dayfirst")
    line = re.sub(r'shocks=\{.*"absolute"\}', "--shocks absolute", line)
    line = re.sub(r"\b(encoding|sheet)=", r"--\1", line)
    return line.replace("decimal=", "--decimal ").replace(", or lower n_scenarios", "")


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"fastes: {_in_flags(message)}", file=sys.stderr
            )
            _run(args)
    except (ValueError, OSError, PricerError) as error:
        print(f"fastes: {_in_flags(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("fastes: interrupted", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
