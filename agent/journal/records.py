"""What the journal stores. Fields may be added with a default; none is renamed or removed."""

from __future__ import annotations

import math
import secrets
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, BeforeValidator, Field

from ...config.schema import NumberType
from ...tuning.errors import Refusal
from ...tuning.models import Settings

# JSON has only null for a number that is not finite, and such a record must still open.
Number: TypeAlias = Annotated[float, BeforeValidator(lambda x: math.nan if x is None else x)]
Peak: TypeAlias = Annotated[float, BeforeValidator(lambda x: math.inf if x is None else x)]
Values: TypeAlias = dict[str, dict[str, Number]]
"""Native values by owner (a loop, or a group for its decoupler) and role."""

ProposalState = Literal[
    "pending", "approved", "probation", "kept", "rejected", "superseded", "stale", "undone",
    "rolled back", "no change",
]  # fmt: skip

NEXT_STATES: dict[ProposalState, tuple[ProposalState, ...]] = {
    "pending": ("approved", "rejected", "superseded", "stale"),
    "no change": ("superseded",),
    "approved": ("probation", "undone"),
    "probation": ("kept", "rolled back"),
    "kept": ("rolled back",),
}


def new_id(prefix: str) -> str:
    """Random, so that an id from one journal means nothing in another."""
    return f"{prefix}-{secrets.token_hex(4)}"


class Event(BaseModel):
    """One line of the history. `by` is the name given; `login` is the system's."""

    id: int
    time: float
    target: str
    kind: str
    by: str
    login: str
    details: dict[str, Any]


class RecordingInfo(BaseModel):
    """What a recording is of. Its id is that of the test that made it."""

    id: str
    time: float
    target: str
    loops: list[str]
    experiment: str
    meters: list[str] = Field(default_factory=list)  # what was recorded beside those loops


class Held(BaseModel):
    """One loop or decoupler in our hands: how it was found, and what we may have done to it."""

    found: dict[str, Number]
    mode: str = ""
    wobble: Number = 0.0  # how far the output may wander before manual takes hold
    ours: dict[str, list[Number]] = Field(default_factory=dict)  # values that may be our doing
    doubts: dict[str, Number] = Field(default_factory=dict)  # sent, and not seen to land
    manual: bool = False  # we asked for manual, or are using the operator's
    local: bool = False  # we asked for auto in place of cascade, to move the setpoint
    leaving: bool = False  # we asked for the old mode back
    tracking: bool | None = None  # whether the setpoint follows PV in manual
    released: str = ""  # why the loop is now its operator's


class Work(BaseModel):
    """A consent to write, and the way back. It is on disk before the first write."""

    id: str
    target: str
    kind: Literal["test", "settings"]
    by: str
    fingerprint: str
    held: dict[str, Held]
    touched: Number = 0.0  # wall time at which we last knew the plant's state
    alarmed: bool = False  # the history already says that it needs a person

    proposal: str = ""
    stage: Literal["writing", "probation", "undoing"] = "writing"
    new: Values = Field(default_factory=dict)
    order: list[tuple[str, str]] = Field(default_factory=list)
    in_manual: bool = False
    rollback: bool = False
    watched: Number = 0.0  # seconds of probation served
    error_before: dict[str, Number] = Field(default_factory=dict)  # the largest |SP - PV| seen


class Proposal(BaseModel, frozen=True):
    """Settings with their evidence, bound to the settings that they replace."""

    id: str
    target: str
    loops: list[str]
    state: ProposalState = "pending"
    verdict: str = ""  # why it is in that state
    created: Number
    expires: Number
    started_by: str
    fingerprint: str

    experiment: str
    recording: str
    fit: dict[str, Any]  # as in a model file
    fitted: list[list[Number]]  # each loop's PV by the model, at the recording's rows
    notes: dict[str, Number]
    comparison: dict[str, Any]  # every candidate, judged

    label: str
    reason: str
    settings: list[dict[str, Any]]  # ideal form, one for each loop
    current: list[dict[str, Any]]
    evaluation: dict[str, Any]
    worst_ms: Peak
    warnings: list[str]

    old: Values
    new: Values
    neighbours: Values  # the rest of its group, where it was checked against their settings
    types: dict[str, dict[str, NumberType]]  # how the device stores each value
    order: list[tuple[str, str]]  # of the writes, as (owner, role)
    in_manual: bool
    probation: Number

    experiment_reason: str = ""  # why the agent chose that test
    baselines: dict[str, dict[str, Any]] = Field(default_factory=dict)  # each loop, running today
    benefit: dict[str, dict[str, Any]] = Field(default_factory=dict)  # each loop, new over old
    feedforwards: list[dict[str, Any]] = Field(default_factory=list)  # one for each load that gains
    schedule: dict[str, Any] = Field(default_factory=dict)  # what one would gain, row by row
    pv_filter: dict[str, Any] = Field(default_factory=dict)  # the filter that is advised

    def ideal(self) -> list[Settings]:
        return [Settings.from_dict(one) for one in self.settings]

    def require(self, state: ProposalState) -> None:
        """Refuse unless the proposal may go to `state` next."""
        if state not in NEXT_STATES.get(self.state, ()):
            if self.state == "no change":
                raise Refusal(f"Proposal {self.id} keeps the settings as they are. {self.reason}")
            raise Refusal(
                f"Proposal {self.id} is {self.state}, so it cannot be {state}. {self.verdict} "
                f"`loopwright tune {self.target}` makes a new one."
            )

    def to_dict(self) -> dict[str, Any]:
        """For programs. A single loop's settings and native values stand alone, not in a list."""
        single = len(self.loops) == 1
        data = self.model_dump(
            mode="json", exclude={"id", "fingerprint", "fitted", "types", "old", "new", "baselines"}
        )
        for key, values in (("native", self.new), ("current_native", self.old)):
            data[key] = values[self.loops[0]] if single else values
        if single:
            data |= {"settings": self.settings[0], "current": self.current[0]}
            data["benefit"] = self.benefit.get(self.loops[0])
        data["feedforward"] = next(iter(self.feedforwards), None)
        return {"proposal": self.id, "plant": self.fit["plant"], **data}
