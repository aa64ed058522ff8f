import subprocess
import sys

import pytest

import fastes_nb as fe
from fastes_nb.__main__ import main


def test_the_demo(tmp_path, capsys):
    assert main(["--budget", "2e5", "--seed", "7", "--output", str(tmp_path / "es.nc")]) == 0
    printed, book = capsys.readouterr().out, fe.books.demo_book()
    result = fe.estimate(book, book.scenarios, 2e5, rng=7)
    assert fe.load(tmp_path / "es.nc").identical(result)
    worst = str(result.loss.idxmax().values)[:10]
    for part in (f"{result.es.item():,.0f}", worst, "Uniform pricing", "is real", "made up"):
        assert part in printed


def test_a_users_files(tmp_path, capsys):
    history, trades = tmp_path / "history.xlsx", tmp_path / "trades.csv"
    levels = fe.books.demo_history().to_pandas()
    levels.to_excel(history)
    trades.write_text("type,factor,quantity,strike,maturity\nforward,usd,1e6,0.7,1\n")
    output = tmp_path / "es.nc"
    assert main(f"--book {trades} --history {history} --budget 1e5 --output {output}".split()) == 0
    exact = fe.expected_shortfall((-1e6 * levels.USD.iloc[-1] * levels.USD.pct_change(10))[-253:])
    assert fe.load(output).es == pytest.approx(exact)
    assert "made up" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--budget 10", "The least that works is 8,096"),
        ("--book missing.csv", "There is no file missing.csv"),
        ("--output nowhere/es.nc", "does not exist"),
        ("--seed -1", "--seed must be"),
    ],
)
def test_an_error_is_one_line(arguments, message, capsys):
    assert main(arguments.split()) == 1
    printed = capsys.readouterr()
    assert not printed.out
    [line] = printed.err.splitlines()
    assert message in line


def test_the_module_runs_and_the_import_is_light():
    def python(*arguments):
        return subprocess.check_output([sys.executable, *arguments], text=True)

    assert python("-m", "fastes_nb", "--version").strip() == fe.__version__
    loaded = python("-c", "import sys, fastes_nb as fe; fe.sample_policy(); print(*sys.modules)")
    assert not {"matplotlib", "ipywidgets", "keras", "jax"} & set(loaded.split())
