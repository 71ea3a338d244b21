import numpy as np
import pytest

import slr_jax as slr
from tests.reading.samples import INPUTS

chainladder = pytest.importorskip("chainladder")
pytestmark = pytest.mark.filterwarnings("ignore")

SAMPLES = sorted(chainladder.list_samples(include_grain=False).index)
NO_PAID_COLUMN = {
    "friedland_qs": "Gross Reported Claims",
    "friedland_xol": "Gross Reported Claims",
    "mack_1997": "Case Incurred",
}
QUICK = ("raa", "quarterly", "xyz", "mack_1997", "prism_oydq", "friedland_gl_self_insurer", "friedland_auto_freq_sev")


@pytest.mark.parametrize("name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.validate) for n in SAMPLES])
def test_every_sample_agrees_on_the_latest_diagonal(name):
    sample = chainladder.load_sample(name)
    sample = sample.sum() if name == "prism" else sample
    named = NO_PAID_COLUMN.get(name)
    triangles = slr.read(sample, columns={"paid": named} if named else None)
    usual = ("paid", "Paid", "Paid Claims", "CumPaidLoss", "values", "loss")
    paid = sample[named or next(column for column in sample.columns if column in usual)]
    theirs = paid.incr_to_cum().latest_diagonal.set_backend("numpy").values[:, 0, :, 0]
    starts = [12 * period.start_time.year + period.start_time.month - 1 for period in paid.origin]
    kept = np.isin(starts, triangles.periods.origin_starts)
    assert np.isnan(theirs[:, ~kept]).all()
    # Where the last development is before the valuation, chainladder has no latest diagonal.
    on_diagonal = triangles.periods.cell_ends[:, -1] >= triangles.valuation[0]
    np.testing.assert_allclose(triangles.latest[:, on_diagonal], np.nan_to_num(theirs[:, kept][:, on_diagonal]))
    assert triangles.latest[:, on_diagonal].any()
    assert triangles.valuation[0] == 12 * sample.valuation_date.year + sample.valuation_date.month


@pytest.mark.parametrize(
    "name",
    ["clean", "late_start", "missing_cell", "missing_origin", "no_newest_origin", "mid_year", "years_by_quarter"],
)
def test_out_and_back(name):
    triangles = slr.read(INPUTS / f"{name}.csv")
    back = slr.read(triangles.to_chainladder())
    assert (back.labels, back.periods) == (triangles.labels, triangles.periods)
    np.testing.assert_array_equal(back.cumulative, triangles.cumulative)


def test_reported_and_premium_go_out_and_back():
    triangles = slr.datasets.naic("comauto", [353, 388])
    back = slr.read(triangles.to_chainladder())
    np.testing.assert_array_equal(back.reported, triangles.reported)
    np.testing.assert_array_equal(back.premium, triangles.premium)


def test_cells_from_before_the_records_began_are_unknown():
    assert np.isnan(slr.read(chainladder.load_sample("xyz")).cumulative[0, 0, :2]).all()


def test_refusals():
    with pytest.raises(slr.InputError, match="--column paid=NAME"):
        slr.read(chainladder.load_sample("mack_1997"))
    with pytest.raises(slr.InputError, match="factors or ultimates"):
        slr.read(chainladder.load_sample("raa").link_ratio)


def test_incurred_is_kept_beside_a_count_of_reported_claims():
    sample = chainladder.load_sample("berqsherm")
    np.testing.assert_array_equal(slr.read(sample).reported[1], sample["Incurred"].values[1, 0])
