"""Slips in a review file, and defaults that stand in for its judgements, are shown in the terminal and the report."""

import pytest

import slr_jax as slr
from slr_jax.cli.main import main
from tests.books import BOOKS, book
from tests.report.test_writing import words

STEADY = book("steady")


def reviewed(name, folder, capsys, more=""):
    (folder / "2023.csv").write_bytes((BOOKS / "2023.csv").read_bytes())
    (folder / "review.toml").write_text(f"draws = 50\n{(BOOKS / f'{name}.toml').read_text()}{more}")
    code = main(["review", str(folder / "review.toml")])
    return code, "".join(capsys.readouterr())


def quickly(model, triangles=STEADY):
    return slr.fit(triangles, model, draws=10, chains=1)


@pytest.mark.parametrize(
    ("name", "more", "said"),
    [
        ("tail_105", "", "the tail factor of 105 looks like a slip"),
        ("margin_5", "", "the level of 0.05 is below the median"),
        ("margin_5", "tail = 5\n", "the tail factor of 5 looks like a slip"),
    ],
)
def test_a_slip_is_in_the_terminal_and_the_report(name, more, said, tmp_path, capsys):
    assert said in reviewed(name, tmp_path, capsys, more)[1]
    page = (tmp_path / "review" / "report.html").read_text(encoding="utf-8")
    assert said in page and "Nothing was flagged" not in page


def test_two_weights_for_one_range_are_refused(tmp_path, capsys):
    code, printed = reviewed("range_twice", tmp_path, capsys)
    assert code == 2 and "bf has two weights for the origins 2022" in printed


def test_a_lines_own_loss_ratios_leave_its_other_origins_with_the_methods(tmp_path, capsys):
    assert (
        "0.55 for 2015 to 2020, 0.61 for 2021, 0.6 for 2022, 0.55 for 2023" in reviewed("new_year", tmp_path, capsys)[1]
    )
    ratios = slr.load(tmp_path / "review" / "fit.nc").tables["loss_ratios_by_method"].query("triangle == 'motor'")
    assert ratios.loss_ratio.tolist() == pytest.approx([0.55] * 7 + [0.61, 0.6, 0.55])


def test_a_loss_ratio_from_the_data_is_always_shown_and_needs_attention_beside_chosen_ones(tmp_path):
    default = quickly(slr.BornhuetterFerguson())
    assert default.summary().attention[0] == ""
    for text in (
        default.summary("total").note[0],
        slr.risk.margins(default).note[0],
        words(default, tmp_path, "attention"),
    ):
        assert "is from the data, as no loss_ratio is given" in text
    mixed = quickly(slr.BornhuetterFerguson(loss_ratio={2022: 0.7})).summary().attention[0]
    assert "2021, 2023, 0.69" in mixed and "though others were chosen" in mixed


def test_a_factor_that_a_triangles_own_displace_needs_attention():
    model = slr.Mack(factors={1: 1.8}, by_triangle={"base": {"factors": {2: 1.2}}})
    assert "that from development 1 is from the data" in quickly(model).summary().attention[0]


@pytest.mark.parametrize(
    ("options", "idle"), [({"drop_high": 9}, True), ({"last": 9}, True), ({"drop_low": 1, "last": 8}, False)]
)
def test_a_selection_that_does_nothing_is_noted(options, idle):
    assert ("leaves out no link ratio" in quickly(slr.Mack(**options)).summary().attention[0]) == idle


def test_selections_that_leave_no_variance_are_named_as_the_cause():
    assert "the selections leave too few" in quickly(slr.Mack(last=2, exclude_calendar=[2023])).summary().attention[0]
