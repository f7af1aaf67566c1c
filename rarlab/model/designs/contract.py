"""The base class of designs.

A design is a frozen dataclass of checked parameters, with one method, `procedure`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from os import PathLike
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import new_batch
from rarlab.model.designs.procedure import Procedure, probabilities_of
from rarlab.model.designs.words import Words, users_words
from rarlab.model.responses.binary import BINARY, Binary
from rarlab.model.responses.contract import RESPONSES, Response
from rarlab.model.responses.scenario import ARMS, Scenario, mean_columns
from rarlab.support import checks, storage
from rarlab.support.messages import GIVE_N, Refusal, the_design
from rarlab.support.words import listed

MOST_PATIENTS = 10**9


@dataclass(frozen=True)
class Design(storage.Stored):
    """The base class of all designs."""

    _words: ClassVar[Words]

    def procedure(self, response: str, arms: int) -> Procedure:
        """Declare how the design runs with this kind of `response` and so many `arms`.

        It raises no error. `procedure_of` refuses whatever the declaration rules out.
        """
        raise NotImplementedError

    def __init_subclass__(cls) -> None:
        """Accept the method under its earlier name too."""
        if earlier := vars(cls).get("_procedure"):
            cls.procedure = earlier  # type: ignore[method-assign]

    def __str__(self) -> str:
        """Return the call that makes this design, without the arguments at their defaults."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        changed = (f"{field.name}={value!r}" for field, value in values if value != field.default)
        return f"{type(self).__name__}({', '.join(changed)})"

    def _own_words(self) -> Words:
        """A subclass may allocate in any way, so it does not inherit them."""
        return vars(type(self)).get("_words") or users_words(type(self).__name__)

    def _settings_for(self, response: Response, arms: int) -> dict[str, Any]:
        """Return the settings that a protocol lists for such a trial."""
        left_out = storage.unset_settings(self) | self._idle_settings(response, arms)
        names = (x.name for x in fields(self) if x.repr and not x.name.startswith("_"))
        return {name: getattr(self, name) for name in names if name not in left_out}

    def _idle_settings(self, response: Response, arms: int) -> set[str]:
        return set()

    def _model_in_words(self, response: Response, arms: int) -> str:
        return ""

    def save(self, path: str | PathLike[str]) -> None:
        """Write the design to the file `path`, atomically. `rarlab.load` reads it."""
        storage.write(path, self)

    def limit(self, scenario: Scenario) -> pd.DataFrame:
        """Return what theory says about an endless trial, for each row of the `scenario`.

        Returns
        -------
        DataFrame
            `share_a` is the limit of N_A/n, and `variance` is that of the limiting normal
            distribution of √n (N_A/n − share_a). With more than two arms, `share_b` and so on
            are the other arms' limits. Each is NaN where theory gives none, and for a scenario
            with drift, delay or missing responses.

        Examples
        --------
        >>> import rarlab as rl
        >>> rl.YiWang(gamma=0.2).limit(rl.Binary(0.6, 0.4))
           mean_a  mean_b  share_a  variance
        0     0.6     0.4      0.8      0.16
        """
        checks.instance("scenario", scenario, Scenario, "Binary(0.6, 0.4)")
        return limit_table(procedure_of(self, scenario), scenario)

    def probabilities(
        self, successes: Sequence[int], patients: Sequence[int], *, n: int | None = None
    ) -> Floats:
        """Return the next patient's probability of each arm, given binary responses.

        Parameters
        ----------
        successes, patients : sequence of int
            The counts so far, one per arm.
        n : int, optional
            The trial's planned size, for a design that depends on it.

        Examples
        --------
        >>> import rarlab as rl
        >>> rl.YiWang().probabilities(successes=(3, 1), patients=(5, 4))
        array([0.75, 0.25])
        """
        successes, patients = checked_counts(successes, patients)
        batch = new_batch(len(patients), 1)
        procedure = procedure_of(self, Binary(*[0.5] * batch.arms))
        if procedure.has_hidden_state or len(procedure.memory.starts) > 1:
            raise ValueError(
                f"{self} has hidden state, so counts do not decide the next allocation"
            )
        require_next_patient(self, sum(patients))
        if procedure.needs_n and n is None:
            raise Refusal(f"{self} depends on the trial's planned size: ", GIVE_N)
        least = sum(patients) + 1
        n = checks.whole_number("n", least if n is None else n, least, procedure.most_patients)
        batch.allocated[:, 0] = batch.observed[:, 0] = patients
        batch.total[:, 0], batch.memory[:, 0] = successes, procedure.starts(batch.arms)[0]
        return probabilities_of(procedure.allocator(n), batch)[:, 0]


def words_of(design: Design) -> Words:
    return design._own_words()


def settings_in_words(design: Design, response: Response, arms: int) -> str:
    """Give the settings that apply to such a trial, and any model that the design rests on."""
    settings = words_of(design).of_settings(design._settings_for(response, arms))
    return " ".join(filter(None, [settings, design._model_in_words(response, arms)]))


def usual_procedure(design: Design) -> Procedure:
    """Return the design's procedure unchecked, for what does not depend on the scenario."""
    return design.procedure(BINARY, 2)


def usual_response_of(design: Design) -> Response:
    """Return the kind of response that is assumed where nothing states one."""
    procedure = usual_procedure(design)
    return next(filter(procedure.takes, RESPONSES.values()), BINARY)


def check_suited(design: Design, response: Response, arms: int, whose: str) -> Procedure:
    """Return the design's procedure, or raise the reason why it cannot serve such a trial."""
    procedure = design.procedure(response, arms)
    if not procedure.takes(response):
        raise Refusal(
            the_design(design),
            f" takes {listed(procedure.responses, 'or')} responses only, ",
            f"but {whose} are {response}",
        )
    if arms > 2 and not procedure.many_arms:
        raise Refusal(the_design(design), f" takes two arms, not {arms}")
    if procedure.arms not in (None, arms):
        raise Refusal(the_design(design), f" has settings for {procedure.arms} arms, not {arms}")
    return procedure


def procedure_of(design: Design, scenario: Scenario, better: str = "higher") -> Procedure:
    """Return the design's procedure under a scenario, or raise the reason why it has none."""
    procedure = check_suited(design, scenario.response, scenario.arms, "the scenario's")
    if better == "lower" and (reason := procedure.refuses.lower_is_better):
        raise Refusal(
            the_design(design),
            f" cannot run with better='lower' for {scenario.response} responses: {reason}",
        )
    if procedure.check:
        procedure.check(scenario)
    return procedure.mirrored(scenario.response) if better == "lower" else procedure


def limit_table(procedure: Procedure, scenario: Scenario) -> pd.DataFrame:
    limit = procedure.limit if scenario.arms == 2 else procedure.limit_of_many
    with np.errstate(divide="ignore", invalid="ignore"):
        share, variance = limit(scenario) if limit and not scenario.stresses else (np.nan, np.nan)
    columns = [share] if scenario.arms == 2 else np.broadcast_to(share, scenario.means.shape).T
    shares = {f"share_{arm}": each for arm, each in zip(ARMS, columns, strict=False)}
    return pd.DataFrame(mean_columns(scenario)).assign(**shares, variance=variance)


def require_next_patient(design: Design, patients: int) -> None:
    if (n := usual_procedure(design).solved_for) and patients >= n:
        raise Refusal(
            the_design(design), f" ends at n={n}: there is no next patient after {patients}"
        )


def checked_counts(successes: Any, patients: Any) -> tuple[list[int], list[int]]:
    if np.ndim(successes) != 1 or np.shape(successes) != np.shape(patients):
        raise ValueError(
            "successes and patients must each give one count per arm, "
            f"not {successes!r} and {patients!r}"
        )
    checks.whole_number("the number of arms", len(patients), 2, len(ARMS))
    treated = [checks.whole_number("patients", each, 0, MOST_PATIENTS) for each in patients]
    pairs = zip(successes, treated, strict=True)
    return [checks.whole_number("successes", won, 0, most) for won, most in pairs], treated


def checked_burn_in(burn_in: Any, least: int = 0) -> int:
    """Return `burn_in`, the patients per arm, if it is a whole number of at `least` so many."""
    return checks.whole_number("burn_in", burn_in, least, MOST_PATIENTS)
