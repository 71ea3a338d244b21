"""From a result to a file."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from slr_jax.errors import InputError
from slr_jax.files import check_no_source, replacing
from slr_jax.report.backtest_review import BacktestReview
from slr_jax.report.forks import in_forks
from slr_jax.report.page import page
from slr_jax.report.parts import all_sources
from slr_jax.report.review import FitReview
from slr_jax.report.workbook import write_workbook
from slr_jax.results.fit import Fit
from slr_jax.results.reporting import Comparison
from slr_jax.risk import Basis
from slr_jax.risk.measures import check_margin

if TYPE_CHECKING:
    from slr_jax.evaluation.backtesting import Backtest

FORMATS = (".html", ".htm", ".xlsx")


def write_report(
    result: "Fit | Backtest",
    path: str | Path,
    *,
    basis: Basis | None = None,
    previous: Fit | None = None,
    margin: float | str | None = None,
) -> Path:
    """Write the report of a fit or a backtest.

    Args:
        result: A `Fit` or a `Backtest`.
        path: A name ending in `.html` for one self-contained page, or in `.xlsx` for a workbook. An old file stays
            until the new one is complete.
        basis: Discounts, inflates or extends a fit's payments, and correlates its triangles.
        previous: An earlier fit, to show the movement since.
        margin: The headline risk margin: a level such as 0.75, `"cost-of-capital"`, or by default `"apra"`.

    Returns:
        The path.
    """
    if previous is not None and not isinstance(previous, Fit):
        raise InputError(f"The previous run is a {type(previous).__name__}. Pass what slr.fit or slr.load returned.")
    write_reports(result, [Path(path)], basis, previous, margin)
    return Path(path)


def write_reports(
    result: "Fit | Backtest",
    paths: Sequence[Path],
    basis: Basis | None,
    previous: Fit | Comparison | None = None,
    margin: float | str | None = None,
) -> None:
    """Several files from one set of figures."""
    for path in paths:
        if path.suffix.lower() not in FORMATS:
            raise InputError(f"Cannot tell what to write to {path}. End its name in .html or .xlsx.")
    # One triangle's products are so small that BLAS's threads would spend their time waiting for each other.
    with threadpool_limits(1, "blas"):
        review = _review(result, basis, previous, margin)
        for path in paths:
            check_no_source(path, all_sources(result, basis))
        in_forks(partial(_write, review), paths, len(review.triangles))


def _write(review: FitReview | BacktestReview, path: Path) -> None:
    with replacing(path) as scratch:
        if path.suffix.lower() == ".xlsx":
            write_workbook(review.sheets(), scratch)
        else:
            scratch.write_text(page(review), encoding="utf-8", newline="\n")


def _review(
    result: "Fit | Backtest", basis: Basis | None, previous: Fit | Comparison | None, margin: float | str | None
) -> FitReview | BacktestReview:
    if isinstance(result, Fit):
        return FitReview(result, basis, previous, check_margin(margin))
    from slr_jax.evaluation.backtesting import Backtest

    if not isinstance(result, Backtest):
        raise InputError(f"Cannot report on a {type(result).__name__}. Pass what slr.fit or slr.backtest returned.")
    if basis is not None:
        raise InputError(
            "A backtest scores payments as they were made. Drop the discount, inflation, tail and correlation."
        )
    if previous is not None or margin is not None:
        raise InputError("A backtest has no movement and no risk margin. Drop the previous run and the margin.")
    return BacktestReview(result)
