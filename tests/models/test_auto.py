"""What auto adds to paid-reported: the walk and the notes. Most tests put a stand-in for the sampler."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import slr_jax as slr
from slr_jax.data.triangles.arrays import CELL_FIELDS, future_cells, take
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.data.triangles.reshaping import combined
from slr_jax.engine.sampling import Samples
from slr_jax.models.auto.model import APART
from slr_jax.models.auto.walk import STEPS, chain_ladder_reserves, gap_remarks
from slr_jax.models.paid_reported import forecasting
from slr_jax.results.forecast import Convergence, Forecast
from slr_jax.results.remarks import note_of
from slr_kernels.paid_reported import noise

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
PROJECTED = list(STEPS)[:-2]
GRID = Periods.annual(1991, 7, 7)


def steady(label="a", periods=GRID, line="", decay=0.6, valuation=None, case=0.8, premium=400.0):
    """Every origin pays alike, and holds the share `case` of what it has still to pay."""
    shape = (1, len(periods.origin_starts), periods.developments)
    paid = np.broadcast_to(100 * decay ** np.arange(shape[2]), shape).cumsum(axis=2)
    return from_cells(
        [label],
        periods,
        paid,
        cumulative=True,
        valuation=valuation or periods.origin_starts[-1] + periods.origin_months,
        reported=paid + case * (paid[..., -1:] - paid),
        premium=premium,
        lines=[line],
    )


def changed(triangles, field, place, factor):
    arrays = {name: getattr(triangles, name).copy() for name in ("cumulative", "reported", "premium")}
    for name in field.split():
        arrays[name][0][place] *= factor
    paid = arrays.pop("cumulative")
    known = {"valuation": triangles.valuation, "lines": triangles.lines}
    return from_cells(triangles.labels, triangles.periods, paid, cumulative=True, **known, **arrays)


@pytest.fixture
def walked(monkeypatch):
    """Fit auto, with its parameters at their prior means and 10 drawn for every future cell."""

    def at_the_prior_mean(job, run):
        (data, pools), grid = job.batch.data, job.batch.sampler.grid
        equations, origins = pools.mean.shape[-1], len(grid.ahead)
        local = {"future": (len(grid.future.cells),), "next_year": (origins,), "closing": (origins,)}
        local |= dict.fromkeys(("log_scale", "drift", "lean"), (equations,)) | {"by_period": (grid.periods,)}
        local |= {"pattern": (equations, grid.developments), "rates": (equations, 4), "weights": (5,)}
        shared = {"calendar": (grid.periods, equations), "log_scale": (grid.developments, equations)}
        count, size = len(data.claim_size), (run.chains, run.draws)
        draws = {name: np.zeros((count, *size, *shape)) for name, shape in local.items()}
        lines = {name: np.zeros((len(pools.mean), *size, *shape)) for name, shape in shared.items()}
        slopes = pools.mean[:, None, None, : 4 * grid.developments].reshape(-1, 1, 1, grid.developments, 4, equations)
        lines["slopes"], draws["weights"] = slopes + np.zeros((*size, 1, 1, 1)), draws["weights"] + noise.WEIGHTS
        convergence = Convergence(
            *np.ones((2, count)), np.ones(count, bool), np.ones(count, int), np.zeros(count, bool)
        )
        return Samples(draws, convergence), lines

    monkeypatch.setattr(forecasting, "sample_all", lambda jobs, run: [at_the_prior_mean(job, run) for job in jobs])
    real = slr.PaidReported.forecast

    def fit(triangles, tail=None, refuse=(), spoil=(), **options):
        def forecast(model, batch, run):
            shape = (len(batch), run.chains, run.draws)
            future = np.zeros((*shape, 1)) + 10.0 * batch.future[:, None, None, *future_cells(batch)]
            future[np.isin(batch.labels, spoil)] = np.nan
            tails = None if tail is None else np.full((*shape, batch.premium.shape[1]), tail)
            refusals, tables = ["no" * (label in refuse) for label in batch.labels], real(model, batch, run).tables
            return Forecast(future, tail=tails, unsupported=refusals, tables=tables)

        monkeypatch.setattr(slr.PaidReported, "forecast", forecast)
        return slr.fit(triangles, slr.Auto(**options), chains=1, draws=20)

    return fit


def check_its_rows_and_end(fit):
    """Its sum proves nothing, since `other` is the remainder. What must hold is that it ends at the fit's mean."""
    walk, rows = fit.tables["walk"], fit.summary("origin").query("status in ('ok', 'not_converged')")
    assert walk[["triangle", "origin"]].to_numpy().tolist() == rows[["triangle", "origin"]].to_numpy().tolist()
    assert np.isfinite(walk[["chain_ladder", *STEPS]].to_numpy()).all()
    np.testing.assert_allclose(walk["mean"], rows["mean"], rtol=1e-9, atol=1e-6)


def awkward():
    everything = "cumulative reported"
    return combined(
        [
            changed(steady("gap", line="x"), everything, (1, 2), np.nan),
            changed(steady("stale", line="x"), everything, (3, 3), np.nan),
            changed(steady("missing origin", line="x"), everything, 2, np.nan),
            changed(steady("dormant", line="x"), f"{everything} premium", slice(4, None), 0),
            changed(steady("late starts"), "cumulative", (slice(None), 0), 0),
            changed(steady("negative"), everything, 4, -1),
            changed(steady("one origin"), f"{everything} premium", slice(1, None), 0),
            changed(steady("only the last"), f"{everything} premium", slice(-1), 0),
            steady("paid at once", decay=0),
            steady("bare", case=np.nan, premium=np.nan),
            steady("bare in a line", line="x", case=np.nan, premium=np.nan),
            steady("earlier", line="x", valuation=12 * 1996),
            steady("closed", valuation=12 * 2010),
            steady("short", Periods.annual(1994, 4, 3), "x"),
            steady("undeveloped", Periods.annual(1997, 1, 1)),
            changed(steady("nil"), everything, slice(None), 0),
        ]
    )


QUARTERS = tuple(range(24000, 24036, 3))
BATCHES = {
    "awkward": awkward,
    "quarters": lambda: steady(periods=Periods(QUARTERS, 12, 3, 3, 3)),
    "years by quarter": lambda: steady(periods=Periods(QUARTERS[::4], 12, 12, 3, 3)),
    "two by two": lambda: steady(periods=Periods.annual(2001, 2, 2)),
    "naic": lambda: slr.datasets.naic("prodliab", valuation=1997),
}


@pytest.mark.parametrize("pool", ["line", "all", "none"])
@pytest.mark.parametrize("batch", BATCHES)
def test_the_steps_add_up_to_the_mean(walked, batch, pool):
    check_its_rows_and_end(walked(BATCHES[batch](), pool=pool))


@pytest.mark.usefixtures("low_optimisation")
@pytest.mark.parametrize("batch", ["naic", pytest.param("awkward", marks=pytest.mark.validate)])
def test_it_starts_at_macks_mean(batch):
    triangles = BATCHES[batch]()
    mack = slr.fit(triangles, slr.Mack(), chains=1, draws=2).summary("origin").query("status == 'ok'")
    ours = pd.DataFrame(chain_ladder_reserves(triangles), triangles.labels, triangles.periods.origin_labels).stack()
    np.testing.assert_allclose(ours[list(zip(mack.triangle, mack.origin, strict=True))], mack["mean"], atol=1e-6)


@pytest.mark.parametrize("batch", ["quarters", "years by quarter"])
def test_where_every_method_agrees_the_named_steps_are_small(walked, batch):
    totals = walked(BATCHES[batch]()).tables["walk"].sum(numeric_only=True)
    assert totals[PROJECTED].abs().max() < 0.05 * totals.chain_ladder


@pytest.mark.parametrize(
    ("field", "factor", "step", "sign", "least"),
    [
        ("reported", 2, "case_reserves", 1, 20),
        ("cumulative reported", 0, "expected_losses", 1, 20),
        # A larger change would be taken for a wrong premium, and the case reserve is paid whatever the exposure.
        ("premium", 0.8, "expected_losses", -1, 0),
    ],
)
def test_a_change_in_the_last_origin_shows_in_its_own_step(walked, field, factor, step, sign, least):
    after, before = (
        walked(book).tables["walk"][PROJECTED] for book in (changed(steady(), field, -1, factor), steady())
    )
    row = (after - before).iloc[-1]
    assert (sign * row).idxmax() == step
    assert sign * row[step] > least


def test_stronger_case_reserves_are_mostly_taken_back_in_a_step_of_their_own(walked):
    book = steady()
    recent = np.add.outer(np.arange(7), np.arange(7)) > 3
    stronger = replace(book, reported=book.reported + 0.4 * recent * (book.reported - book.cumulative))
    totals = walked(stronger).tables["walk"].sum(numeric_only=True)
    assert totals.case_adequacy < -0.05 * totals.chain_ladder
    assert abs(totals.case_reserves + totals.case_adequacy) < 0.03 * totals.chain_ladder


def test_peers_that_pay_for_longer_show_in_the_pattern(walked):
    erratic = changed(changed(steady(line="x"), "cumulative", (0, 1), 0.7), "cumulative", (2, 2), 0.85)
    batch = combined([erratic, *(steady(label, line="x", decay=0.9) for label in "bcd")])
    pooled, alone = (walked(batch, pool=pool).tables["walk"].query("triangle == 'a'") for pool in ("line", "none"))
    assert pooled.pattern.sum() - alone.pattern.sum() > 0.1 * pooled.chain_ladder.sum()


def test_a_dormant_origin_and_absent_case_reserves_have_no_steps(walked):
    walk = walked(awkward()).tables["walk"].set_index("triangle")
    assert not walk.loc["dormant", ["chain_ladder", *PROJECTED]][4:].to_numpy().any()
    assert not walk.loc[["bare", "bare in a line"], "case_reserves"].any()


def test_a_walk_depends_on_neither_other_pools_nor_the_currency(walked):
    batch = awkward()
    scaled = replace(batch, **{name: getattr(batch, name) * 1e6 for name in (*CELL_FIELDS, "premium")})
    together, larger = (walked(own).tables["walk"].set_index("triangle")[PROJECTED] for own in (batch, scaled))
    np.testing.assert_allclose(larger / 1e6, together, atol=1e-6)
    for label in ("negative", "bare", "earlier"):
        np.testing.assert_allclose(
            walked(batch.select(label)).tables["walk"][PROJECTED], together.loc[label], atol=1e-6
        )


def test_borrowed_triangles_move_the_steps_and_get_no_rows(walked):
    triangles = steady(periods=Periods.annual(2005, 7, 7))
    fit = walked(triangles, borrow="wkcomp")
    check_its_rows_and_end(fit)
    assert not np.allclose(fit.tables["walk"][PROJECTED], walked(triangles).tables["walk"][PROJECTED], atol=0.1)


def test_a_tail_is_a_step_of_its_own(walked):
    plain, fit = walked(steady()).tables["walk"], walked(steady(), tail=500.0)
    check_its_rows_and_end(fit)
    assert (plain["tail"] == 0).all() and (fit.tables["walk"]["tail"] == 500).all()
    np.testing.assert_allclose(fit.tables["walk"].other, plain.other, atol=1e-9)
    assert "well above the chain ladder, chiefly from the tail; " in fit.summary().note[0]
    assert "chiefly from the tail" not in fit.summary().attention[0]


@pytest.mark.parametrize("refuse", [["a"], ["a", "c"]])
def test_an_unsupported_triangle_has_no_rows(walked, refuse, tmp_path):
    fit = walked(combined([steady(label) for label in "abc"]), refuse=refuse, spoil=["b"])
    assert set(fit.tables["walk"].triangle) == {"c"} - set(refuse)
    for name in ("report.html", "report.xlsx"):
        slr.report.write_report(fit, tmp_path / name)


@pytest.mark.parametrize("batch", ["awkward", "quarters"])
def test_the_walk_survives_saving(walked, batch, tmp_path):
    fit = walked(BATCHES[batch]())
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(slr.load(tmp_path / "fit.nc").tables["walk"], fit.tables["walk"])


@pytest.mark.parametrize(
    ("steps", "note"),
    [
        ({"chain_ladder": 100, "pattern": 19}, ""),
        ({"chain_ladder": 0, "pattern": 1}, ""),
        ({"chain_ladder": 0, "case_reserves": 50}, "well above the chain ladder, chiefly from case reserves"),
        (
            {"chain_ladder": 100, "pattern": 50, "expected_losses": -45, "drift": -40},
            "well below the chain ladder, chiefly from expected losses",
        ),
    ],
)
def test_a_large_gap_is_put_down_to_the_largest_step_in_its_direction(steps, note):
    assert (
        note_of(*gap_remarks(steady(), pd.DataFrame([{"triangle": "a"} | dict.fromkeys(STEPS, 0.0) | steps]))) == note
    )


@pytest.mark.parametrize(
    ("lines", "options", "told"),
    [
        (["", "", "x"], {}, [True, True, False]),
        (["", "x", "y"], {}, [False] * 3),
        ([""], {}, [False]),
        (["", ""], {"pool": "none"}, [False] * 2),
        (["", ""], {"pool": "all"}, [False] * 2),
        (["", ""], {"borrow": "ppauto"}, [False] * 2),
    ],
)
def test_triangles_that_name_no_line_are_told_how_to_pool(walked, lines, options, told):
    table = walked(combined([steady(str(at), line=line) for at, line in enumerate(lines)]), **options).summary()
    assert [APART.text in note for note in table.note] == told
    assert not table.attention.str.contains("pool=all").any()


def test_pooling_is_not_offered_across_valuations(walked):
    table = walked(combined([steady("a"), steady("b", valuation=12 * 1996)])).summary()
    assert not table.note.str.contains("pool=all").any()


@pytest.mark.validate
@pytest.mark.parametrize("pool", ["line", "none"])
def test_the_named_steps_explain_most_of_a_large_gap(pool):
    panel = slr.datasets.naic("panel", valuation=1997)
    line = take(panel, np.flatnonzero(np.array(panel.lines) == "comauto"))
    fit = slr.fit(line, slr.Auto(pool=pool), chains=1, draws=300, warmup=150)
    check_its_rows_and_end(fit)
    far = fit.summary().query("note.str.contains('the chain ladder')").triangle
    totals = fit.tables["walk"].groupby("triangle").sum().loc[far]
    assert len(far) >= 10
    assert totals.other.abs().sum() < 0.3 * (totals["mean"] - totals.chain_ladder).abs().sum()
