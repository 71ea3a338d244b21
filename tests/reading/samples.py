"""The triangle that most of the sample files hold, and ways of writing it."""

import csv
import io
from pathlib import Path

import numpy as np

INPUTS = Path(__file__).parent / "inputs"
INCREMENTS = [[4120, 2875, 1190, 430, 95], [4480, 3010, 1345, -120], [3965, 3220, 0], [5210, 3644], [5575]]
CUMULATIVES = [np.cumsum(row).tolist() for row in INCREMENTS]
OTHER = [[900, 1700, 2300, 2500, 2550], [1100, 1800, 2600, 2750], [700, 1900, 2400], [1300, 2000], [1200]]
"""The cumulatives of another book."""
BY_CALENDAR = [[*[""] * at, *row] for at, row in enumerate(CUMULATIVES)]
YEARS = [2019, 2020, 2021, 2022, 2023]


def padded(rows):
    width = max(map(len, rows))
    return np.array([[*row, *[np.nan] * (width - len(row))] for row in rows], dtype=float)


def wide(rows=CUMULATIVES, origins=YEARS, headings=(1, 2, 3, 4, 5), spell=lambda amount: amount, future=""):
    body = [
        [origin, *map(spell, row), *[future] * (len(headings) - len(row))]
        for origin, row in zip(origins, rows, strict=True)
    ]
    return [["origin", *headings], *body]


def long(rows=CUMULATIVES, origin=str, development=lambda year, lag: lag + 1):
    return [
        [origin(year), development(year, lag), amount]
        for year, row in zip(YEARS, rows, strict=True)
        for lag, amount in enumerate(row)
    ]


def as_csv(rows, separator=","):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(rows)
    return text.getvalue()


def assert_is_the_sample(triangles, scale=1):
    assert len(triangles) == 1
    assert triangles.periods.origin_labels == YEARS
    assert triangles.periods.ages.tolist() == [12, 24, 36, 48, 60]
    assert triangles.valuation.tolist() == [12 * 2024]
    np.testing.assert_allclose(triangles.incremental[0], scale * padded(INCREMENTS))
    np.testing.assert_allclose(triangles.cumulative[0], scale * padded(CUMULATIVES))
    assert triangles.notes == ("",)


def chain_ladder(triangles):
    """Each origin's reserve, worked out apart from the models."""
    cells = triangles.cumulative[0]
    linked = ~np.isnan(cells[:, 1:] + cells[:, :-1])
    factors = np.where(linked, cells[:, 1:], 0).sum(axis=0) / np.where(linked, cells[:, :-1], 0).sum(axis=0)
    return triangles.latest[0] * (np.where(triangles.future[0, :, 1:], factors, 1).prod(axis=1) - 1)


def beside(left, right, gap=1, down=0):
    width, right = max(map(len, left)) + gap, [[]] * down + right
    left, right = (rows + [[]] * (max(len(left), len(right)) - len(rows)) for rows in (left, right))
    return [[*one, *[""] * (width - len(one)), *other] for one, other in zip(left, right, strict=True)]


def sideways(rows):
    return [list(column) for column in zip(*rows, strict=True)]
