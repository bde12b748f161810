"""Vendors' PID blocks. Each is one TOML file in this folder. None was tried on hardware."""

from __future__ import annotations

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

from pydantic import Field

from ..schema.values import Table

__all__ = ["Preset", "Unconfirmed", "presets"]


class Unconfirmed(Table):
    """A fact that we have not seen in the maker's own documents, or that differs by site."""

    believed: Any = None
    second_hand: bool = False
    """Whether the belief comes from a forum, a blog or third-party code, rather than hearsay."""
    note: str = ""

    def advice(self) -> str:
        if self.believed is None:
            return self.note
        basis = (
            "A second-hand source gives" if self.second_hand else "It is commonly believed to be"
        )
        return f"{basis} {_spelt(self.believed)}. {self.note}".strip()


class Preset(Table):
    """What is known of one vendor's block. Facts are keys of a loop's `controller` table."""

    title: str
    source: str
    notes: tuple[str, ...] = ()
    confirmed: dict[str, Any] = Field(default_factory=dict)
    unconfirmed: dict[str, Unconfirmed] = Field(default_factory=dict)
    tags: dict[str, tuple[str, ...]]
    """By role, the usual names of the block's members, by which `init` recognises it."""
    selectors: dict[str, float] = Field(default_factory=dict)
    """Members that select the equation, with the values that this preset is for."""


@cache
def presets() -> dict[str, Preset]:
    """Every preset, by the name that a site file gives."""
    entries = {entry.name: entry for entry in files(__name__).iterdir()}
    return {
        name.removesuffix(".toml"): Preset(**tomllib.loads(entry.read_text(encoding="utf-8")))
        for name, entry in sorted(entries.items())
        if name.endswith(".toml")
    }


def _spelt(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_spelt(item)}" for key, item in value.items()) + " }"
    return f'"{value}"' if isinstance(value, str) else str(value).lower()
