"""All that the page "Analyze a trial" holds, and each way in which that can change."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import rarlab as rl
from rarlab.support.messages import Message, Refusal, message_of

from ..frame.recipe import Upload, file_of
from ..names import SOLVED

SLOTS = {"protocol": "The protocol", "log": "The log", "record": "The record of earlier looks"}
RECORD_NAME = "looks.json"
_KEEP_OR_DISCARD = "Press “Download record” to keep it, or “Discard the look”."


@dataclass
class TakenLook:
    """A look that was taken on the page."""

    record: rl.LookRecord  # with the earlier looks
    file: Upload  # that record, as it downloads
    log: Upload
    is_downloaded: bool = False

    @property
    def name(self) -> str:
        return f"Look {_last_look(self.record)}, taken on {self.log.name}"


class EarlierLooksError(Refusal):
    """A first look would undo what the protocol's earlier looks decided."""


@dataclass
class TrialState:
    """No upload or option takes or loses a look, and no look changes an uploaded file.

    Attributes
    ----------
    files : dict
        The uploads by their slots, good or bad.
    options : dict
        The arguments of `read_trial` that the user chose.
    taken : list
        The looks that were added to the uploaded record. Only the last can be undownloaded.
    """

    files: dict[str, Upload] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    taken: list[TakenLook] = field(default_factory=list)
    _opened: dict[str, Any] = field(default_factory=dict)  # what each file holds, or its fault

    @property
    def design(self) -> Any:
        """Give the Trial or the design in the protocol file, if that opens."""
        return self._contents("protocol")

    @property
    def record(self) -> rl.LookRecord | None:
        return self.taken[-1].record if self.taken else self._contents("record")

    @property
    def record_file(self) -> Upload | None:
        if self.taken:
            return self.taken[-1].file
        return self.files["record"] if self.record else None

    @property
    def remembered(self) -> dict[str, Any]:
        return self.record.reading if self.record else {}

    @property
    def unsaved(self) -> TakenLook | None:
        return self.taken[-1] if self.taken and not self.taken[-1].is_downloaded else None

    @property
    def can_look(self) -> bool:
        return isinstance(self.design, rl.Trial) and not (self.unsaved or self.obstacle())

    def obstacle(self) -> tuple[str, str] | None:
        """Say why there can be no analysis, under a heading."""
        for slot, opened in self._opened.items():
            if isinstance(opened, ValueError):
                advice = f"Choose another file for “{SLOTS[slot]}”, or remove this one."
                return "A file cannot be used", f"{opened}. {advice}"
        if self.files and "log" not in self.files:
            return "Next, the log", "Choose the latest export for “The log”."
        if self.record and "protocol" not in self.files:
            return "Next, the protocol", "A record needs its trial. Choose it for “The protocol”."
        if (look := self.unsaved) and look.log != self.files.get("log"):
            return "Keep the look, or discard it", (
                f"{look.name}, is not downloaded, and the page no longer holds that log. "
                f"{_KEEP_OR_DISCARD}"
            )
        return None

    def upload(self, slot: str, file: Upload) -> None:
        self.remove(slot)
        self.files[slot] = file
        try:
            self._opened[slot] = _opened(slot, file)
        except ValueError as error:
            self._opened[slot] = error

    def remove(self, slot: str) -> None:
        if slot == "record":
            if self.unsaved:
                raise ValueError(f"{self.unsaved.name}, would be lost. {_KEEP_OR_DISCARD}")
            self.taken.clear()
        self.files.pop(slot, None)
        self._opened.pop(slot, None)

    def take_look(self, kind: str = "", *, as_first: bool = False) -> None:
        """Take one look, of the `kind` "final" or "overrule" if that is given.

        `as_first` confirms that the protocol's earlier looks were not held.
        """
        if self.unsaved:  # as at the second click of a double click
            return
        if not self.can_look:
            raise ValueError("A look needs a log, and the protocol file of a whole trial.")
        data = rl.read_log(self.files["log"], self.design, self.record, **self.options)
        check_size("", data)
        record = rl.take_look(data, self.design, self.record, **({kind: True} if kind else {}))
        if self.record and record.looks.equals(self.record.looks):
            raise ValueError(f"The log has nothing new since look {_last_look(record)}.")
        for warning in () if as_first else record.warnings:
            if isinstance(warning, Message) and "record" in warning.settings:
                raise EarlierLooksError(warning)
        self.taken.append(TakenLook(record, file_of(record, RECORD_NAME), self.files["log"]))

    def discard_look(self) -> None:
        del self.taken[-1:]

    def download(self) -> Upload:
        if (file := self.record_file) is None:
            raise ValueError("There is no record yet. Upload one, or press “Take a look”.")
        if self.taken:
            self.taken[-1].is_downloaded = True
        return file

    def described(self, slot: str) -> str:
        if slot not in self.files:
            return "None is uploaded."
        name, opened = self.files[slot].name, self._opened[slot]
        if isinstance(opened, ValueError):
            return f"{name}, which cannot be used"
        if isinstance(opened, rl.LookRecord):
            return f"{name}, up to look {_last_look(opened)}"
        return f"{name}, for {opened.n} patients" if isinstance(opened, rl.Trial) else name

    def _contents(self, slot: str) -> Any:
        opened = self._opened.get(slot)
        return None if isinstance(opened, ValueError) else opened


def _opened(slot: str, file: Upload) -> Any:
    """Return a protocol or a record. A log is read later, since that depends on the options."""
    if not file.strip():
        raise ValueError(f"{file.name} is empty")
    if (home := _slot_of(file)) not in (slot, None):
        raise ValueError(f"{file.name} is a {home}, which goes under “{SLOTS[home]}”")
    try:
        return (
            None
            if slot == "log"
            else rl.load(file)
            if slot == "protocol"
            else rl.LookRecord.load(file)
        )
    except ValueError as error:
        raise ValueError(message_of(error).rstrip(".")) from None


def _slot_of(file: Upload) -> Any:
    with suppress(ValueError):
        rl.load(file)
        return "protocol"
    with suppress(ValueError):
        rl.LookRecord.load(file)
        return "record"
    return None


def _last_look(record: rl.LookRecord) -> int:
    return int(record.looks["look"].max())


def check_size(design: str, data: rl.TrialData) -> None:
    """Visitors share the cores, so the page takes less than the library does."""
    if len(data) > (most := 200 if design in SOLVED else 10_000):
        raise ValueError(
            f"The log has {len(data):,} patients, and with this design the page takes up to "
            f"{most:,}. Use the command `rarlab analyze`."
        )
