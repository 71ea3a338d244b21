"""A review's run keeps what its report needs, once everything else has gone."""

import hashlib
import io
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import slr_jax as slr
from slr_jax.cli.main import main
from slr_jax.results.reporting import Reporting
from tests.published_triangles import published

REVIEW = """draws = 100
[[sources]]
source = "book.csv"
valuation = YEAR
[methods.paid]
model = "mack"
[basis]
discount = "curve.csv"
correlation = "lines.csv"
margin = 0.8
[lines.genins.basis]
discount = 0.01
tail = 1.05
"""
INPUTS = {"curve.csv": "term,rate\n1,0.02\n90,0.04\n", "lines.csv": ",raa,genins\nraa,1,0.5\ngenins,0.5,1\n"}
CURVE, CORRELATION = pd.Series({1: 0.02, 90: 0.04}), {"raa": {"genins": 0.5}}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The run alone, and its movement while the earlier one was there."""
    folder, run = tmp_path_factory.mktemp("inputs"), tmp_path_factory.mktemp("run")
    cells = published("raa", "genins").to_frame().rename(columns={"cumulative": "paid"})
    cells["origin"] = 2001 + cells["origin"] - cells.groupby("triangle")["origin"].transform("min")
    cells[["triangle", "origin", "development", "paid"]].to_csv(folder / "book.csv", index=False)
    for name, text in (INPUTS | {f"{year}.toml": REVIEW.replace("YEAR", str(year)) for year in (2009, 2010)}).items():
        (folder / name).write_text(text)
    assert main(["review", str(folder / "2009.toml")]) == 0
    assert main(["review", str(folder / "2010.toml"), "--previous", str(folder / "2009"), "--out", str(run)]) == 0
    movements = {by: slr.risk.movement(folder / "2009", run, by) for by in ("origin", "total")}
    digests = {name: hashlib.sha256((folder / name).read_bytes()) for name in (*INPUTS, "book.csv", "2010.toml")}
    shutil.rmtree(folder)
    assert str(folder).encode() not in (run / "fit.nc").read_bytes()
    return run, movements, digests


def page(run, folder, *flags):
    assert main(["report", str(run), "--out", str(folder), *flags]) == 0
    return (folder / "report.html").read_text(encoding="utf-8")


def risk(capsys, run, *flags):
    assert main(["risk", str(run), "--format", "csv", *flags]) == 0
    printed = capsys.readouterr()
    return pd.read_csv(io.StringIO(printed.out)), printed.err


def test_the_report_is_the_same_again_and_names_its_sources(made, tmp_path):
    run, _, digests = made
    again = page(run, tmp_path)
    assert again == (run / "report.html").read_text(encoding="utf-8")
    assert all(f"<dt>{name}</dt><dd>{digest.hexdigest()}" in again for name, digest in digests.items())
    assert 'id="movement"' in again
    assert "basis is not" not in again


def test_a_report_on_another_basis_says_that_it_leaves_the_judgements(made, tmp_path):
    other = page(made[0], tmp_path, "--discount", "0.05", "--no-previous")
    assert "The basis is not the review" in other
    assert 'id="movement"' not in other


@pytest.mark.parametrize(
    ("flags", "terms", "said"),
    [
        ([], {"discount": CURVE, "by_triangle": {"genins": {"discount": 0.01, "tail": 1.05}}}, "on curve.csv"),
        (["--discount", "5%"], {"discount": 0.05, "by_triangle": {"genins": {"tail": 1.05}}}, "--discount as given"),
        (["--no-basis"], {"correlation": None}, "undiscounted"),
        (["--no-basis", "--inflation", "0.02"], {"correlation": None, "inflation": 0.02}, "inflation of 2%"),
    ],
)
def test_risk_figures_are_on_the_kept_basis_unless_told_otherwise(made, capsys, flags, terms, said):
    table, message = risk(capsys, made[0], *flags)
    basis = slr.risk.Basis(**{"correlation": CORRELATION} | terms)
    expected = slr.risk.margins(slr.load(made[0] / "fit.nc"), [0.75, 0.8, 0.95, 0.995], basis=basis)
    np.testing.assert_allclose(table[["level", "mean", "var"]], expected[["level", "mean", "var"]])
    assert said in message


def test_a_review_that_kept_no_basis_says_so(made, tmp_path, capsys):
    replace(slr.load(made[0] / "fit.nc"), _reporting=Reporting()).save(tmp_path / "fit.nc")
    assert "kept no basis" in risk(capsys, tmp_path)[1]
    assert "kept no basis" in page(tmp_path, tmp_path)


def test_python_takes_no_basis_unless_it_is_given_one(made):
    fit = slr.load(made[0] / "fit.nc")
    assert slr.risk.margins(fit, by="total")["mean"][0] == pytest.approx(fit.summary("total")["mean"][0])


@pytest.mark.parametrize("by", ["origin", "total"])
def test_the_movement_needs_no_earlier_run(made, capsys, by):
    table, _ = risk(capsys, made[0], "--table", "movement", "--by", by)
    pd.testing.assert_frame_equal(table.select_dtypes("number"), made[1][by].select_dtypes("number"), check_dtype=False)
