"""The earlier home of the scenarios, so that a user's own design that imports them still works."""

from rarlab.model.responses.binary import Binary
from rarlab.model.responses.exponential import Exponential
from rarlab.model.responses.normal import Normal, checked_sd
from rarlab.model.responses.scenario import ARMS, Accrual, Scenario

__all__ = ["ARMS", "Accrual", "Binary", "Exponential", "Normal", "Scenario", "checked_sd"]
