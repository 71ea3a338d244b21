"""Random triangles, written in every shape, come back cell for cell."""

import calendar
import io

import numpy as np
import pytest

import slr_jax as slr
from slr_jax.data.triangles import Periods
from slr_jax.data.triangles.arrays import cropped
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.tables import to_csv
from tests.reading.samples import as_csv

SEEDS = [*range(20), *[pytest.param(seed, marks=pytest.mark.validate) for seed in range(20, 120)]]
ORIGIN_SPELLINGS = {
    12: ["{y}", "AY {y}", "{y}-01-01"],
    6: ["{y}H{h}", "H{h} {y}", "{y}-S{h}"],
    3: ["{y}Q{q}", "Q{q}/{y}", "{y}-{m:02d}-01"],
    1: ["{y}-{m:02d}", "{name} {y}", "{y}{m:02d}", "{m}/{y}"],
}
DATE_SPELLINGS = ["{y}-{m:02d}-{d:02d}", "{d} {name} {y}", "{name} {d}, {y}", "{d:02d}.{m:02d}.{y}"]


def spelled(template, month, day=None):
    year, index = divmod(int(month), 12)
    day = day or calendar.monthrange(year, index + 1)[1]
    name = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"][index]
    return template.format(y=year, m=index + 1, q=index // 3 + 1, h=index // 6 + 1, d=day, name=name)


class Case:
    """Triangles of any grain and outline, with zeros and negatives, and a style to write them in."""

    def __init__(self, seed, holes=True):
        self.random = random = np.random.default_rng(seed)
        months = int(random.choice([12, 6, 3, 1]))
        step = int(random.choice([size for size in (12, 6, 3, 1) if size <= months]))
        origins, first = int(random.integers(5, 9)), 12 * int(random.integers(1990, 2020))
        starts = first + months * (int(random.integers(4)) + np.arange(origins))
        valuation = starts[-1] + step * int(random.integers(1, months // step + 1)) + months * (random.random() < 0.2)
        full = (valuation - starts[0]) // step
        developments = full - (random.random() < 0.3) * months // step
        self.periods = Periods(tuple(starts.tolist()), int(developments), months, step, step)
        shape = (int(random.integers(1, 4)), origins, developments)
        increments = random.integers(-200, 9000, shape) * (random.random(shape) > 0.1) / 4
        self.cumulative = bool(random.integers(2)) and holes
        self.cells = np.where(
            self.periods.cell_ends <= valuation, increments.cumsum(axis=2) if self.cumulative else increments, np.nan
        )
        if holes and random.random() < 0.4:
            self.cells[0, 2] = np.nan
        if holes and random.random() < 0.4:
            self.cells[-1, 0, 1] = np.nan
        self.labels = ["=motor", "Haus & Hof", "a,b"][: shape[0]]
        self.expected = cropped(from_cells(self.labels, self.periods, self.cells, cumulative=self.cumulative))
        self.origin_template, self.date_template = (
            random.choice(ORIGIN_SPELLINGS[months]),
            random.choice(DATE_SPELLINGS),
        )
        self.separator, self.marks = random.choice(list(",;\t")), random.choice([",.", ".,", " ,", "'."])

    def amount(self, value):
        return "" if np.isnan(value) else f"{value:,.2f}".translate(str.maketrans(",.", self.marks))

    def origin(self, position):
        return spelled(self.origin_template, self.periods.origin_starts[position])

    def date(self, instant):
        return spelled(self.date_template, instant - 1)

    def developments(self):
        count = self.periods.developments
        return [self.periods.ages.tolist(), range(1, count + 1), range(count)][self.random.integers(3)]

    def known(self):
        return [(cell, value) for cell, value in np.ndenumerate(self.cells) if not np.isnan(value)]

    def check(self, header, rows, **options):
        self.random.shuffle(rows)
        text = as_csv([header, *rows], self.separator).encode(self.random.choice(["utf-8", "utf-8-sig", "utf-16"]))
        assert_same(slr.read(io.BytesIO(text), **{"cumulative": self.cumulative, **options}), self.expected)


def assert_same(triangles, expected):
    assert sorted(triangles.labels) == sorted(expected.labels)
    triangles = triangles.select(expected.labels)
    assert triangles.periods == expected.periods
    for name in ("valuation", "cumulative", "incremental", "future"):
        np.testing.assert_array_equal(getattr(triangles, name), getattr(expected, name), name)


@pytest.mark.parametrize("seed", SEEDS)
def test_wide_by_development(seed):
    case = Case(seed)
    rows = [
        [label, case.origin(origin), *map(case.amount, row)]
        for label, cells in zip(case.labels, case.cells, strict=True)
        for origin, row in enumerate(cells)
    ]
    case.check(["triangle", "origin", *case.developments()], rows)


@pytest.mark.parametrize("seed", SEEDS)
def test_wide_by_calendar_period(seed):
    case = Case(seed)
    ends = case.periods.cell_ends
    dates = np.unique(ends[ends <= case.expected.valuation.max()]).tolist()
    rows = {}
    for (triangle, origin, lag), value in case.known():
        row = rows.setdefault((triangle, origin), [case.labels[triangle], case.origin(origin), *[""] * len(dates)])
        row[2 + dates.index(ends[origin, lag])] = case.amount(value)
    case.check(["triangle", "origin", *map(case.date, dates)], list(rows.values()))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("heading", ["development", "valuation date"])
def test_long(seed, heading):
    case = Case(seed)
    counted, ends = case.developments(), case.periods.cell_ends
    rows = [
        [
            case.labels[triangle],
            case.origin(origin),
            counted[lag] if heading == "development" else case.date(ends[origin, lag]),
            case.amount(value),
        ]
        for (triangle, origin, lag), value in case.known()
    ]
    case.check(["triangle", "origin", heading, "paid"], rows)


@pytest.mark.parametrize("seed", SEEDS)
def test_payments(seed):
    case = Case(seed, holes=False)
    periods, rows = case.periods, []
    for (triangle, origin, lag), value in case.known():
        for part in (value - 10, 10) if value or lag == 0 else ():
            month = periods.cell_ends[origin, lag] - 1 - case.random.integers(periods.development_months)
            accident = min(periods.origin_starts[origin] + case.random.integers(periods.origin_months), month)
            dates = [spelled(case.date_template, accident, 3), spelled(case.date_template, month, 17)]
            rows.append([len(rows), case.labels[triangle], *dates, case.amount(part)])
    valuation = int(case.expected.valuation.max())
    if periods.cell_ends[0, -1] < valuation:
        # Payments show that nothing was paid on the oldest origins in the developments that the triangle lacks.
        cells = np.pad(case.cells, [(0, 0), (0, 0), (0, periods.origin_months // periods.development_months)])
        periods = Periods(periods.origin_starts, cells.shape[2], periods.origin_months, *[periods.first_age] * 2)
        case.expected = from_cells(case.labels, periods, cells, cumulative=False, valuation=valuation)
    header = ["claim", "triangle", "accident date", "payment date", "amount"]
    case.check(header, rows, grain=periods.grain, valuation=case.date(valuation), cumulative=None)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_cells_that_check_prints(seed):
    expected = Case(seed).expected
    assert_same(slr.read(io.StringIO(to_csv(expected.to_frame()))), expected)


@pytest.mark.parametrize("cumulative", [True, False])
def test_real_triangles_are_told_cumulative_from_incremental(cumulative):
    from slr_jax.data.reading.values.accumulation import looks

    panel = slr.datasets.naic("panel")
    verdicts = looks(panel.cumulative if cumulative else panel.incremental)
    assert (verdicts != (-1 if cumulative else 1)).all()
    assert (verdicts != 0).mean() > 0.95
