"""An allocation list in the layout of REDCap's allocation table, which holds raw coded values."""

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from rarlab.analysis.lists import EVERYONE
from rarlab.model.responses.strata import label_key
from rarlab.support.words import listed

_NAME, _CODE = re.compile("[a-z][a-z0-9_]*"), re.compile(r"-?[0-9]+|[A-Za-z0-9][A-Za-z0-9_.]*")

Codes = Mapping[str, str]  # by label


def allocation_table(
    rows: pd.DataFrame,
    arms: Sequence[str],
    strata: Sequence[str],
    fields: Mapping[str, Codes],
) -> pd.DataFrame:
    """`fields` has the randomization field, and then one for each part of a stratum's label."""
    for name, codes in fields.items():
        if not _NAME.fullmatch(name):
            raise ValueError(
                f"{name!r} is no name of a REDCap field, which has lowercase letters, digits and _"
            )
        if wrong := [each for each in codes.values() if not _CODE.fullmatch(each)]:
            raise ValueError(f"{wrong[0]!r} is no raw code of {name}, such as 1 or 2")
        if len(set(codes.values())) < len(codes):
            raise ValueError(f"each choice of {name} must have a code of its own")
    group, *others = fields
    table = {group: rows["arm"].map(_coded(group, fields[group], arms))}
    if bool(strata) != bool(others):
        raise ValueError(
            f"the Trial's strata are {listed(map(repr, strata))}: give their fields and codes too"
            if strata
            else f"the Trial has no strata, so there is no use for {listed(others)}"
        )
    if strata and EVERYONE not in strata and (rows["stratum"] == EVERYONE).any():
        raise ValueError(
            "the design allocates these patients across the strata, as in a pooled burn-in, and a "
            "table that REDCap reads by stratum cannot do that"
        )
    parts = {label: _parts(label, others) for label in strata}
    for at, name in enumerate(others):
        codes = _coded(name, fields[name], [each[at] for each in parts.values()])
        table[name] = rows["stratum"].map({label: codes[parts[label][at]] for label in strata})
    return pd.DataFrame(table)


def _parts(label: str, fields: Sequence[str]) -> list[str]:
    parts = [each.strip() for each in label.split(" / ")] if len(fields) > 1 else [label]
    if len(parts) != len(fields):
        raise ValueError(
            f"the stratum {label!r} must have a part for each of {listed(fields)}, with ' / ' "
            "between"
        )
    return parts


def _coded(name: str, codes: Codes, labels: Sequence[str]) -> dict[str, str]:
    by_key = {label_key(label): code for label, code in codes.items()}
    if by_key.keys() != set(map(label_key, labels)) or len(by_key) < len(codes):
        raise ValueError(
            f"{name} must have a code for each of {listed(map(repr, dict.fromkeys(labels)))}, "
            f"and it has codes for {listed(map(repr, codes)) or 'none'}"
        )
    return {label: by_key[label_key(label)] for label in labels}
