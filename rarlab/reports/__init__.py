"""Running a notebook into a report, and scoring a replication against its paper."""

from rarlab.reports.execution import ReportError, run
from rarlab.reports.scorecard import Scorecard

__all__ = ["ReportError", "Scorecard", "run"]
