import datetime as dt
import threading

import ipywidgets as w
import pytest
from helpers import linear

import fastes_nb as fe


@pytest.fixture(scope="module")
def result():
    return fe.estimate(linear, 80, 2e5, rng=0)


def failed(panel):
    return "role='alert'" in panel.message.value and panel.image.layout.display == "none"


def press(panel, name="run", **settings):
    for key, value in settings.items():
        panel.controls[key].value = value
    assert not panel.controls[name].disabled
    panel.controls[name].click()
    if hasattr(panel, "_thread") and panel._thread.ident:
        panel._thread.join(120)
    return panel.data


def upload(name, text):
    content, when = memoryview(text.encode()), dt.datetime(2024, 1, 1, tzinfo=dt.UTC)
    return [
        {"name": name, "type": "", "size": len(text), "content": content, "last_modified": when}
    ]


@pytest.mark.parametrize(
    "name", ["uniform_pricing", "screening", "error_bounds", "two_level", "posterior", "decisions"]
)
def test_every_control_redraws(name, result):
    panel = getattr(fe.widgets, name)(*([] if name == "decisions" else [result]))
    for key, control in reversed(panel.controls.items()):
        before = panel.image.value
        if isinstance(control, w.Dropdown):
            control.index = len(control.options) - 1
        else:
            control.value += 1 if isinstance(control, w.IntSlider) else control.value / 2
        assert not failed(panel), (key, panel.message.value)
        assert panel.image.value != before, key


def test_uniform_pricing_loses_its_bias_with_the_budget():
    panel, biases = fe.widgets.uniform_pricing(), []
    for budget in (1e4, 1e6):
        panel.controls["budget"].value = budget
        biases.append((panel.data.es - panel.data.truth).mean())
    assert biases[0] > 10 * biases[1] > 0


def test_the_bounds_open_on_the_papers_plan_and_explain_an_impossible_one():
    panel = fe.widgets.error_bounds()
    assert panel.data.error < panel.data.total == pytest.approx(53_833.9, abs=0.1)
    panel.controls["q2"].value = 100
    assert failed(panel)
    assert "must never rise" in panel.message.value
    panel.controls["q1"].value = 100
    assert not failed(panel)


def test_the_two_level_rule_opens_on_the_papers_figure_and_explains_a_short_budget():
    panel = fe.widgets.two_level()
    assert "68.33" in panel.message.value
    panel.controls["budget"].value = 4e5
    assert failed(panel)
    assert "least that works" in panel.message.value


def test_the_posterior_halves_its_bars_in_two_doublings():
    panel, bars = fe.widgets.posterior(), []
    for doublings in (16, 18):
        panel.controls["doublings"].value = doublings
        bars.append(panel.data.loss_error.mean().item())
    assert bars[0] / bars[1] == pytest.approx(2, rel=0.02)


def test_plans(result):
    data = press(fe.widgets.plans(result), budget=1e5, levels=3)
    assert data.sizes == {"policy": 3, "level": 3}
    assert data.bound.idxmin() == "optimal"
    assert all(0.99e5 < fe.Plan(q, n).cost <= 1e5 for q, n in zip(data.q.values, data.n.values))


def test_training(result):
    panel = fe.widgets.training(result)
    policy = press(panel, objective="bound", levels=2, episodes=500)
    assert repr(policy) == "NeuralPolicy(objective='bound', scenarios=80, budget=200000, levels=2)"
    assert panel.bar.value == 1
    assert fe.widgets.decisions(policy).data.kept == 2


def test_tables():
    panel = fe.widgets.tables()
    runs = press(panel, rho=0.0, runs=20)
    assert runs.identical(
        fe.experiment(fe.paper_policies(), fe.sample_prior(0), 1e7, runs=20, rng=0)
    )
    assert "4,062" in panel.message.value
    assert panel.bar.value == 1


def test_race(result):
    panel = fe.widgets.race(result)
    runs = press(panel, budget=10**5, runs=20)
    assert (runs.truth == fe.expected_shortfall(result.loss)).all()
    runs = press(panel, book="equal")
    assert (runs.truth == 300_000).all()
    assert (runs.cost <= 1e5).all()
    assert fe.summarize(runs).l1.idxmax() == "uniform"


def test_own_book_from_uploads(tmp_path):
    history = (
        fe.books.demo_history().to_pandas().to_csv(sep=";", decimal=",", date_format="%d/%m/%Y")
    )
    trades = "type;factor;quantity;strike;maturity\ncall;USD;-1.000;0,7;1\n"
    panel = fe.widgets.own_book()
    files = {"history": upload("h.csv", history), "trades": upload("t.csv", trades)}
    result = press(panel, **files, budget=10**5, shocks="absolute", dayfirst=True, decimal=",")
    (tmp_path / "t.csv").write_text(trades)
    book = fe.books.OptionBook(tmp_path / "t.csv", fe.books.demo_history(), shocks="absolute")
    assert result.es == pytest.approx(fe.expected_shortfall(book.exact_losses()))

    for name in ("es.nc", "t.csv"):
        press(panel, "save", path=str(tmp_path / name))
    assert fe.load(tmp_path / "es.nc").identical(result)
    assert "t.csv exists already" in panel.message.value

    press(panel, dayfirst=False)
    assert failed(panel)
    press(panel, dayfirst=None, sheet="x", trades=upload("t.csv", trades.replace("USD", "<b>")))
    assert failed(panel)
    assert "line 2" in panel.message.value
    assert "&lt;b&gt;" in panel.message.value


def test_own_book_stops_saves_and_resumes(tmp_path):
    clicked = threading.Event()

    def pricer(at, n_paths, rng):
        if len(at) == 1 and not clicked.is_set():
            clicked.set()
            panel.controls["stop"].click()
        return linear(at, n_paths, rng)

    panel, whole = fe.widgets.own_book(pricer, 80), fe.estimate(linear, 80, 1e5, rng=0)
    assert press(panel, budget=10**5) is None
    assert "Stopped after" in panel.message.value
    press(panel, "save", path=str(tmp_path / "run.nc"))
    assert fe.estimate(linear, 80, 1e5, checkpoint=tmp_path / "run.nc").identical(whole)
    assert press(panel, "resume").identical(whole)
    assert panel.controls["resume"].disabled
