"""Loops that interact, and the decoupler between them and the plant."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from .tags import Tag
from .values import Table, TimeUnit


class DecouplerElement(Table):
    """gain (lead s + 1)/(lag s + 1) e^(-delay s). A missing tag is a gain of 1 or a time of 0."""

    row: Literal[1, 2]
    """The actuator that it feeds, ahead of the mixing gains."""
    column: Literal[1, 2]
    """The loop whose output feeds it."""
    gain: Tag | None = None
    """Its static gain."""
    lead: Tag | None = None
    """Its lead time."""
    lag: Tag | None = None
    """Its lag time."""
    delay: Tag | None = None
    """Its dead time."""


class DecouplerTags(Table):
    """Actuators = mixing x elements x controller outputs. What has no tag is the identity's."""

    time_unit: TimeUnit
    """The unit of lead, lag and delay."""
    bumpless: StrictBool
    """Whether the actuators stay put when these tags change. Only then are they written."""
    mixing: tuple[tuple[Tag, Tag], tuple[Tag, Tag]] | None = None
    """Two rows of two constant gains."""
    elements: tuple[DecouplerElement, ...] = ()
    """The lead-lag blocks."""

    def by_role(self) -> dict[str, Tag]:
        """The tags under names such as "mixing12" and "lag21"."""
        tags = {
            f"mixing{row}{column}": tag
            for row, pair in enumerate(self.mixing or (), 1)
            for column, tag in enumerate(pair, 1)
        }
        for element in self.elements:
            for part in ("gain", "lead", "lag", "delay"):
                if tag := getattr(element, part):
                    tags[f"{part}{element.row}{element.column}"] = tag
        return tags


class Group(Table):
    """Loops that are tested, designed, approved and written as one."""

    loops: Annotated[tuple[str, ...], Field(min_length=2, max_length=4)]
    """Two to four loops on one connection."""
    description: str = ""
    """What the group controls."""
    decoupler: DecouplerTags | None = None
    """The decoupler between two loops and the plant, where the controller has one."""
