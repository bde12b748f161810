"""Mistakes in a site file: where each is, what it means in plain words, and the report."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from functools import cache
from itertools import chain
from typing import Any, NamedTuple, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from .layout import Key, is_table, keys_of, locate
from .schema import Connection, Site, Tag

GAP = "?"
"""Stands for a value that somebody has yet to give."""

FAULTY = object()
"""Replaces a value that has been reported already. It passes as no type."""

_MOST_LINES = 200
_PASSWORDS = {"password", "passwd", "pass", "pwd", "secret"}
_BOUNDS = {
    "greater_than": "above", "greater_than_equal": "at least",
    "less_than": "below", "less_than_equal": "at most",
}  # fmt: skip
_KINDS = {
    "float": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false, without quotes",
    "string": "text in quotes",
    "path": "a path in quotes",
    "tuple": "a list in [brackets]",
    "list": "a list in [brackets]",
    "dict": "a table of keys",
    "model": "a table of keys",
}


class Mistake(NamedTuple):
    key: Key
    message: str


def shown(value: object) -> str:
    """A value as a short line of TOML, with nothing in it that a terminal would act on."""
    text = (
        "a table" if isinstance(value, dict) else json.dumps(value, default=str, ensure_ascii=False)
    )
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:200])
    return text if len(text) <= 80 else text[:77] + "..."


def dotted(key: Key) -> str:
    """A key as TOML spells it. The items of a list count from 1."""
    parts = (
        f"[{part + 1}]"
        if isinstance(part, int)
        else "." + (part if re.fullmatch(r"[A-Za-z0-9_-]{1,80}", part) else shown(part))
        for part in key
    )
    return "".join(parts).removeprefix(".")


def nearest(word: object, choices: Iterable[object]) -> str | None:
    """The choice that `word` is most likely a slip for."""
    folded = {str(choice).lower(): str(choice) for choice in choices}
    close = get_close_matches(str(word)[:80].lower(), folded, n=1, cutoff=0.65)
    return folded[close[0]] if close else None


def suggest(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the near choice, or else lists the choices."""
    known = list(choices)
    if near := nearest(word, known):
        return f"Did you mean {shown(near)}?"
    more = f" and {len(known) - 30} more" if len(known) > 30 else ""
    return f"Choose from {', '.join(map(shown, known[:30]))}{more}." if known else "There are none."


def describe(key: Key) -> str:
    """What a key is for and, where it is a choice, what can be chosen."""
    place = locate(key)
    choices = f"Choose from {', '.join(map(shown, place.choices))}." if place.choices else ""
    pair = "Give [low, high]." if place.kind == tuple[float, float] else ""
    return " ".join(f"{place.description} {choices}{pair}".split())


def translate(error: ValidationError, at: Key = ()) -> Iterator[Mistake]:
    """Pydantic's findings in the table at `at`, one for each key."""
    found: dict[Key, list[ErrorDetails]] = {}
    for detail in error.errors(include_url=False):
        if detail["input"] is FAULTY:
            continue
        key = at + detail["loc"]
        if detail["type"] == "missing" and isinstance(key[-1], int):
            key, detail["type"] = key[:-1], "too_short"
        if detail["type"] != "extra_forbidden":
            key = locate(key).key  # drops the names of a union's members
        found.setdefault(key, []).append(detail)
    meant = {
        (*key[:-1], nearest(key[-1], keys_of(key[:-1])))
        for key, details in found.items()
        if details[0]["type"] == "extra_forbidden"
    }
    for key, details in found.items():
        # A misspelt key is one mistake, not also a missing key.
        if details[0]["type"] != "missing" or key not in meant:
            yield Mistake(key, _explain(key, details))


def _explain(key: Key, details: list[ErrorDetails]) -> str:
    kind, value, context = details[0]["type"], details[0]["input"], details[0].get("ctx", {})
    place = locate(key)
    if kind == "extra_forbidden":
        return _unknown_key(key)
    if kind == "missing":
        needed = is_table(place.kind) and place.kind is not Tag
        keys = place.kind.model_fields.items() if needed else ()
        names = ", ".join(name for name, field in keys if field.is_required())
        return f"is missing. {f'Add the table, with {names}.' if names else describe(key)}"
    if kind == "value_error":
        return str(context["error"]).rstrip(".") + "."
    if details[0]["loc"][-1:] == ("[key]",):
        return "is not a key here. " + suggest(value, get_args(get_args(locate(key[:-1]).kind)[0]))
    if kind == "literal_error" and len(details) == 1:
        return f"cannot be {shown(value)}. {suggest(value, place.choices)}"
    if kind in _BOUNDS:
        return f"must be {_BOUNDS[kind]} {next(iter(context.values())):g}, not {shown(value)}."
    if kind in ("too_short", "too_long"):
        count = "few" if kind == "too_short" else "many"
        return f"has too {count} items. {describe(key)}"
    wanted = _shape(place.kind) or f"Give {' or '.join(map(_wanted, details))}."
    return f"cannot be {shown(value)}. {wanted}"


def _shape(kind: Any) -> str | None:
    if kind is Tag:
        return 'Give a node id in quotes, or a table such as { holding = 100, type = "int16" }.'
    return "Give [low, high]." if kind == tuple[float, float] else None


def _wanted(detail: ErrorDetails) -> str:
    if detail["type"] == "literal_error":
        return str(detail["ctx"]["expected"]).replace("'", '"')
    return _KINDS.get(detail["type"].split("_")[0], f"another value ({detail['msg']})")


def _unknown_key(key: Key) -> str:
    name, known = str(key[-1]), keys_of(key[:-1])
    if name.lower() in _PASSWORDS and locate(key[:-1]).kind is Connection:
        return (
            "a password never stands in the site file. Put it in an environment variable and "
            "name that in password_env, or in a file and name that in password_file."
        )
    if (homes := _homes().get(name)) and name.lower() not in known:
        # Keys belong to the last heading above them, which is easy to overlook.
        home = next((home for home in homes if home[:1] == key[:1]), homes[0])
        where = f"under [{dotted(home)}]" if home else "at the top, above every [heading]"
        return f"is not a key here. It belongs {where}."
    return f"is not a key here. {suggest(name, known)}"


@cache
def _homes() -> dict[str, list[Key]]:
    """For each key's name, the headings under which it may stand."""
    homes: dict[str, list[Key]] = {}
    for heading in _headings(Site, ()):
        for name in keys_of(heading):
            homes.setdefault(name, []).append(heading)
    return homes


def _headings(model: Any, at: Key) -> Iterator[Key]:
    yield at
    for name in model.model_fields:
        for key in ((*at, name), (*at, name, "NAME")):
            place = locate(key)
            if place.key == key and is_table(place.kind) and place.kind is not Tag:
                yield from _headings(place.kind, key)


def report(source: str, mistakes: Iterable[Mistake]) -> str:
    """One line for each mistake. The same mistake in several loops is told once."""
    alike: dict[tuple[Key, str], list[Key]] = {}
    tables: dict[Key, list[Mistake]] = {}
    for mistake in dict.fromkeys(mistakes):
        tables.setdefault(mistake.key[:2], []).append(mistake)
    for key, message in chain.from_iterable(tables.values()):
        shape = ("loops", "", *key[2:]) if key[0] == "loops" and len(key) > 1 else key
        alike.setdefault((shape, message), []).append(key)
    lines = []
    for (_, message), (first, *others) in alike.items():
        names = ", ".join(dotted(key[1:2]) for key in others[:5])
        more = f" and {len(others) - 5} more" if len(others) > 5 else ""
        also = f" (also in {names}{more})" if others else ""
        lines.append(f"  {dotted(first)}{also}: {message}")
    count = len(lines)
    if count > _MOST_LINES:
        lines[_MOST_LINES:] = [f"  ... and {count - _MOST_LINES} more."]
    return "\n".join([f"{source} has {count} mistake{'s' * (count != 1)}:", *lines])
