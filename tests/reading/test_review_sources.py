"""The [[sources]] of a review file are read together, each with its own options."""

import pytest

import slr_jax as slr
from slr_jax.review.sources import triangles_of
from slr_jax.review.tables import Table
from tests.reading.samples import INCREMENTS, OTHER, assert_is_the_sample, wide


@pytest.fixture
def sources(saved):
    saved(wide(INCREMENTS), "paid.csv")
    saved(wide(OTHER), "xyz.csv")
    return lambda *tables: triangles_of(
        Table.of_file(saved("".join(f"[[sources]]\n{own}\n" for own in tables), "r.toml"))
    )


def test_a_measure_in_a_source_of_its_own(sources):
    triangles = sources('source = "paid.csv"\ncumulative = false', 'source = "xyz.csv"\nmeasures = { xyz = "case" }')
    assert_is_the_sample(triangles)
    assert triangles.reported[0, 4, 0] == 5575 + 1200


def test_an_unknown_source_is_not_added(sources):
    assert sources('source = "paid.csv"', 'source = "xyz.csv"').labels == ("paid",)


def test_a_source_given_twice_is_refused(sources):
    with pytest.raises(slr.InputError, match=r"\[sources.2\].*paid.csv is given twice"):
        sources('source = "paid.csv"', 'source = "./paid.csv"\ncumulative = false')


def test_one_file_may_serve_twice_for_other_sheets(sources, workbook):
    workbook({"Motor": wide(), "Home": wide(OTHER)})
    triangles = sources(*(f'source = "book.xlsx"\nsheets = "{name}"' for name in ("Motor", "Home")))
    assert triangles.latest.sum(axis=1).tolist() == [39_039, 10_900]
