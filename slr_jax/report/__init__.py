"""The HTML report and the Excel workbook of a fit or a backtest."""

from slr_jax.report.writing import write_report

__all__ = ["write_report"]
