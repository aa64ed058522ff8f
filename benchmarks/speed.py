"""Time and memory, each as a ratio within one run. Use an otherwise idle Linux machine."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import QuantLib as ql
from threadpoolctl import threadpool_limits

import fastes_nb as fe
from fastes_nb.books._gaussian import normal_book

from .common import options, print_table


def seconds(function, repeats=3):
    """The least time of some calls, and the last one's value."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - started)
    return min(times), value


class Gaussian:
    """A bare pricer of the sample book at correlation 0.6, which times itself."""

    def __init__(self, n):
        self.mean, self.inside = normal_book(n), 0.0

    def __call__(self, at, n_paths, rng):
        started = time.perf_counter()
        shared, own = rng.standard_normal((n_paths, 1)), rng.standard_normal((n_paths, len(at)))
        losses = self.mean[at] + 2.2e6 * (0.6**0.5 * shared + 0.4**0.5 * own)
        self.inside += time.perf_counter() - started
        return losses


def gaussian_run(n, budget, seed=0):
    """Seconds in all, seconds inside the pricer, and the process's peak memory in GB."""
    pricer = Gaussian(n)
    total, _ = seconds(lambda: fe.estimate(pricer, n, budget, rng=seed, progress=False), 1)
    # getrusage would report the parent's peak, which a new process inherits.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return total, pricer.inside, int(peak) / 2**20


def in_a_new_process(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(gaussian_run, *arguments).result()


def overhead():
    first, *later = (np.divide(*gaussian_run(253, 1e7, seed)[:2]) for seed in range(12))
    yield (
        "`estimate` over the time inside a bare Gaussian pricer, at 1e7",
        f"{np.median(later):.2f}",
    )
    yield "The same, the first time in a process", f"{first:.2f}"


def scale():
    small, long, usual, wide = (
        in_a_new_process(*job) for job in ((253, 1e7), (253, 1e9), (253, 1e8), (10_000, 1e8))
    )
    yield "Peak memory at 1e9 over that at 1e7", f"{long[2] / small[2]:.2f}"
    yield "Peak memory for 10,000 scenarios at 1e8, GB", f"{wide[2]:.2f}"
    yield "Their time per path over that of 253 scenarios", f"{wide[0] / usual[0]:.2f}"


def workers():
    book = fe.books.demo_book()

    def run(count):
        return fe.estimate(book, book.scenarios, 1e7, rng=0, workers=count, progress=False)

    one, two = (seconds(lambda count=count: run(count), 2)[0] for count in (1, 2))
    yield "Speed of two workers over one, on the demo book at 1e7", f"{one / two:.2f}"


def moments():
    prior, policies = fe.sample_prior(), fe.paper_policies()
    del policies["neural (bound)"]
    book = fe.books.GaussianBook(prior.mean, prior.cov)

    def per_run(pricer, runs):
        study = {"truth": prior.mean, "runs": runs, "rng": 0, "progress": False}
        return seconds(lambda: fe.experiment(policies, pricer, 1e7, **study))[0] / runs

    ratio = per_run(book.__call__, 3) / per_run(book, 100)
    yield "Speed through moments over drawing paths, the paper's three fixed rows", f"{ratio:.0f}"


def quantlib():
    today, days, paths = ql.Date(1, 1, 2021), ql.Actual360(), 200_000
    ql.Settings.instance().evaluationDate = today
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, days))
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.1, days))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(1.0)), flat, flat, vol)
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 1.0), ql.EuropeanExercise(today + 360)
    dates, draws = [today + 30 * i for i in range(1, 13)], {"requiredSamples": paths, "seed": 1}

    def asian():
        option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0, 0, dates, *terms)
        option.setPricingEngine(ql.MCDiscreteArithmeticAPEngine(process, "pr", **draws))
        return option.NPV()

    def barrier():
        option = ql.BarrierOption(ql.Barrier.UpOut, 1.2, 0, *terms)
        option.setPricingEngine(ql.MCBarrierEngine(process, "pr", 12, isBiased=True, **draws))
        return option.NPV()

    trade = {"factor": "USD", "quantity": 1, "strike": 1, "maturity": 1, "fixings": 12}
    for theirs, extra in ((asian, {}), (barrier, {"barrier": 1.2, "barrier_type": "up_and_out"})):
        trades = pd.DataFrame([{"type": f"{theirs.__name__}_call", **trade, **extra}])
        book, rng = (
            fe.books.OptionBook(trades, fe.books.demo_history(), spot=1, vol=0.1),
            np.random.default_rng(0),
        )
        slow = seconds(theirs)[0]
        alone = seconds(lambda book=book, rng=rng: book([0], paths, rng))[0]
        shared = seconds(lambda book=book, rng=rng: book(np.arange(253), paths // 10, rng))[0]
        what = f"Paths per second over QuantLib's, {theirs.__name__}"
        yield f"{what}: one scenario; all 253", f"{slow / alone:.1f}; {slow * 25.3 / shared:.0f}"


def gain():
    """Variance falls as one over the effort, so their product compares policies at equal error."""
    book, costs = fe.books.demo_book(), []
    for policy in (fe.Uniform(), fe.Auto(shared_only=True), fe.Auto()):
        took, result = seconds(
            lambda p=policy: fe.estimate(
                book, book.scenarios, 1e7, policy=p, rng=0, progress=False
            ),
            2,
        )
        costs.append(np.array([result.cost.item(), took]) * result.std_error.item() ** 2)
    uniform, screened, auto = costs
    for name, ratio in (
        ("by screening alone", uniform / screened),
        ("by independent paths, on top", screened / auto),
        ("in all", uniform / auto),
    ):
        yield f"Demo book, gain {name}: in paths; in seconds", f"{ratio[0]:.1f}; {ratio[1]:.1f}"


PARTS = {part.__name__: part for part in (overhead, scale, workers, moments, quantlib, gain)}


def main():
    names = options(__doc__, PARTS, stores=False).parts
    with threadpool_limits(1):
        print_table("Ratios", ["Measure", "Result"], [r for name in names for r in PARTS[name]()])


if __name__ == "__main__":
    main()
