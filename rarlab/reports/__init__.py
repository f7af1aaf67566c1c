"""Running a notebook into a report, writing one, and scoring a replication against its paper."""

from rarlab.planning.rules import rule_table
from rarlab.reports.execution import ReportError, run
from rarlab.reports.inputs import log_from, plan_from, sources
from rarlab.reports.scorecard import Scorecard
from rarlab.reports.writing import cite, full_name, say, show

__all__ = [
    "ReportError",
    "Scorecard",
    "cite",
    "full_name",
    "log_from",
    "plan_from",
    "rule_table",
    "run",
    "say",
    "show",
    "sources",
]
