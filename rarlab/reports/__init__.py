"""Running a notebook into a report, writing one, and scoring a replication against its paper."""

from rarlab.planning.examples import example_trials
from rarlab.reports.execution import ReportError, run
from rarlab.reports.inputs import log_from, plan_from, sources
from rarlab.reports.scorecard import Scorecard
from rarlab.reports.stresses import stress_table
from rarlab.reports.tables import table
from rarlab.reports.writing import cite, full_name, note_quick_run, say, show
from rarlab.text.characteristics import arm_labels, verdicts
from rarlab.text.rules import rule_table

__all__ = [
    "ReportError",
    "Scorecard",
    "arm_labels",
    "cite",
    "example_trials",
    "full_name",
    "log_from",
    "note_quick_run",
    "plan_from",
    "rule_table",
    "run",
    "say",
    "show",
    "sources",
    "stress_table",
    "table",
    "verdicts",
]
