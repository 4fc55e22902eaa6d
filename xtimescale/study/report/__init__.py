"""A study's report: one HTML file that needs no network."""

from xtimescale.study.report.page import write_report

__all__ = ["write_report"]
