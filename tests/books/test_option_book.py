"""Prices against closed forms, QuantLib and a plain simulation."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from helpers import within

import fastes_nb as fe

RATE, CARRY, VOL, RHO = 0.03, {"A": 0.01, "B": 0.04}, {"A": 0.25, "B": 0.15}, 0.4
SPOT = {"A": 100.0, "B": 50.0}
TODAY = ql.Date(1, 1, 2021)
# Twelve fixings, 30 days apart, make a year of 360 days.
EXPIRY, DAYS = ql.EuropeanExercise(TODAY + 360), ql.Actual360()


def history(**extra):
    steps = 0.01 * np.random.default_rng(0).standard_normal((60, 2))
    levels = pd.DataFrame([100, 50] * np.exp(steps.cumsum(axis=0)), columns=["A", "B"])
    return levels.assign(**extra).set_axis(pd.bdate_range("2020-01-01", periods=60))


def book(levels=None, options=None, **trade):
    trade = {"factor": "A", "quantity": 1, "strike": 105, "maturity": 1, **trade}
    market = {"rate": RATE, "carry": CARRY, "vol": VOL, "spot": SPOT, "correlation": RHO}
    levels = history() if levels is None else levels
    settings = {**market, "n_scenarios": 50, **(options or {})}
    return fe.books.OptionBook(pd.DataFrame([trade]), levels, **settings)


def process(factor="A", spot=None, vol=None):
    ql.Settings.instance().evaluationDate = TODAY
    carry, rate = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, DAYS)) for r in (CARRY[factor], RATE)
    )
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol or VOL[factor], DAYS)
    quote = ql.QuoteHandle(ql.SimpleQuote(spot or SPOT[factor]))
    return ql.BlackScholesMertonProcess(quote, carry, rate, ql.BlackVolTermStructureHandle(surface))


def npv(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def european(payoff, **market):
    return npv(ql.VanillaOption(payoff, EXPIRY), ql.AnalyticEuropeanEngine(process(**market)))


def agrees(ours, value, error=0.0):
    priced = ours.value(300_000, rng=0)
    return abs(priced.value - value) < 4 * np.hypot(priced.std_error, error) < 0.1 * abs(value)


SIDES = pytest.mark.parametrize(
    ("side", "kind"), [("call", ql.Option.Call), ("put", ql.Option.Put)]
)


def test_a_forward():
    assert agrees(book(type="forward", strike=90), 100 * np.exp(-0.01) - 90 * np.exp(-RATE))


@SIDES
def test_vanillas_and_digitals(side, kind):
    assert agrees(book(type=side), european(ql.PlainVanillaPayoff(kind, 105)))
    assert agrees(book(type=f"digital_{side}"), european(ql.CashOrNothingPayoff(kind, 105, 1)))


@SIDES
def test_asians(side, kind):
    dates, payoff = [TODAY + 30 * i for i in range(1, 13)], ql.PlainVanillaPayoff(kind, 105)
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0, 0, dates, payoff, EXPIRY)
    engine = ql.MCDiscreteArithmeticAPEngine(process(), "pr", requiredSamples=100_000, seed=1)
    assert agrees(
        book(type=f"asian_{side}", fixings=12), npv(option, engine), option.errorEstimate()
    )


@pytest.mark.parametrize(
    ("name", "barrier", "level", "side"),
    [
        ("up_and_out", ql.Barrier.UpOut, 140, "call"),
        ("up_and_in", ql.Barrier.UpIn, 140, "call"),
        ("down_and_out", ql.Barrier.DownOut, 75, "put"),
        ("down_and_in", ql.Barrier.DownIn, 75, "put"),
    ],
)
def test_discrete_barriers(name, barrier, level, side):
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if side == "call" else ql.Option.Put, 105)
    option = ql.BarrierOption(barrier, level, 0, payoff, EXPIRY)
    engine = ql.MCBarrierEngine(process(), "pr", 12, requiredSamples=100_000, isBiased=True, seed=1)
    ours = book(type=f"barrier_{side}", fixings=12, barrier=level, barrier_type=name)
    assert agrees(ours, npv(option, engine), option.errorEstimate())


@SIDES
def test_baskets_and_worst_ofs(side, kind):
    payoff, both = ql.PlainVanillaPayoff(kind, 0.95), [process(f, spot=1) for f in "AB"]
    worst = npv(ql.BasketOption(ql.MinBasketPayoff(payoff), EXPIRY), ql.StulzEngine(*both, RHO))
    assert agrees(book(type=f"worst_of_{side}", factor="A|B", strike=0.95), worst)
    option = ql.BasketOption(ql.AverageBasketPayoff(payoff, [0.7, 0.3]), EXPIRY)
    joint = ql.StochasticProcessArray(both, [[1, RHO], [RHO, 1]])
    value = npv(option, ql.MCEuropeanBasketEngine(joint, "pr", 1, requiredSamples=200_000, seed=1))
    ours = book(type=f"basket_{side}", factor="A|B", strike=0.95, weights="0.7|0.3")
    assert agrees(ours, value, option.errorEstimate())


@pytest.mark.parametrize("shocks", ["relative", "absolute"])
def test_losses_under_shocks_to_spot_and_volatility(shocks):
    levels = history(**{"A vol": 0.2 + 0.05 * np.sin(np.arange(60) / 5)})
    ours, payoff = book(levels, {"shocks": shocks}, type="put"), ql.PlainVanillaPayoff(-1, 105)
    today, (before, after) = np.array([100, 0.25]), levels[["A", "A vol"]].values[[7, 17]]
    spot, vol = today * after / before if shocks == "relative" else today + after - before
    loss = european(payoff) - european(payoff, spot=spot, vol=vol)
    assert ours.scenarios[7] == levels.index[17]
    assert ours.exact_losses()[7] == pytest.approx(loss)
    assert within(
        ours([7, 30], 100_000, np.random.default_rng(0)), ours.exact_losses().values[[7, 30]]
    )


def test_a_payoff_of_ones_own_sees_the_same_paths():
    payoffs = {"mine": lambda paths, strike: np.maximum(paths[:, :, 0].mean(axis=1) - strike, 0)}
    mine = book(options={"payoffs": payoffs}, type="mine", fixings=12)
    built_in = book(type="asian_call", fixings=12)
    losses = [pricer([0, 9], 500, np.random.default_rng(0)) for pricer in (mine, built_in)]
    np.testing.assert_allclose(*losses, atol=1e-10)


def test_the_es_of_closed_form_trades_under_real_history():
    trades = fe.books.demo_trades()
    desk = fe.books.demo_book(trades[trades.type.str.fullmatch("forward|(digital_)?(call|put)")])
    result = fe.estimate(desk, desk.scenarios, 1e6, rng=0)
    assert abs(result.es - fe.expected_shortfall(desk.exact_losses())) < 4 * result.std_error
    assert result.std_error < 0.002 * result.es
    assert desk.scenarios[0] < pd.Timestamp("2008-09-15") < desk.scenarios[-1]
    with pytest.raises(ValueError, match="Pass book.scenarios"):
        fe.estimate(desk, 200, 1e6)


def test_holidays_and_gaps():
    levels = history()
    levels.iloc[20] = levels.iloc[30:35, 0] = np.nan
    moves = fe.books.historical_moves(levels, horizon=1, n_scenarios=58)
    assert levels.index[20] not in moves.scenario
    assert (moves.sel(factor="A", scenario=levels.index[30:35]) == 0).all()
    levels.iloc[35, 0] = np.nan
    with pytest.raises(ValueError, match="A has no level on 2020-02-19"):
        fe.books.historical_moves(levels, horizon=1, n_scenarios=58)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"factor": "C"}, "row 0: the history has no factor 'C'; it has A, B"),
        ({"type": "swap"}, "row 0: the type 'swap' is unknown"),
        ({"type": "asian_call"}, "needs a fixings"),
        ({"strike": "abc"}, "row 0: 'abc' in strike"),
        ({"maturity": 365}, "maturity is in years"),
        ({"options": {"vol": 20}}, "looks like a percentage"),
        ({"options": {"carry": {"a": 0.1}}}, "carry names a"),
        ({"options": {"n_scenarios": 253}}, r"need 263 dates.*60 \(2020-01-01 to 2020-03-24\)"),
        ({"levels": history(A=[5] * 30 + [-37] + [5] * 29)}, "-37 on 2020-02-12.*absolute"),
    ],
)
def test_bad_books(arguments, message):
    with pytest.raises(ValueError, match=message):
        book(**{"type": "call", **arguments})
