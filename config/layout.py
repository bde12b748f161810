"""What the schema expects at a key, and how much of a faulty table is still sound."""

from __future__ import annotations

from contextlib import suppress
from functools import cache, lru_cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from pydantic import TypeAdapter, ValidationError

from .schema import Loop, Site, Tag
from .schema.values import Table

Key = tuple[str | int, ...]
"""The way from the top of a site file to one value."""

TEMPLATE_KEYS = {
    "template": "The template that gives whatever is left out here.",
    "block": "Replaces {block} in the template's node ids. Default: the loop's name.",
    "base": 'The number that stands for "base" in the template\'s Modbus addresses.',
}
"""Keys of a loop that are used up when its template is applied."""


class Place(NamedTuple):
    """The longest start of a key that the schema knows, and what it expects there."""

    key: Key
    kind: Any
    description: str

    @property
    def choices(self) -> tuple[Any, ...]:
        return get_args(self.kind) if get_origin(self.kind) is Literal else ()


def is_table(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Table)


@lru_cache(maxsize=1024)
def locate(key: Key) -> Place:
    kind, description = Site, ""
    for depth, part in enumerate(key):
        inner: Any
        if depth == 0 and part == "templates":
            inner = dict[str, Loop]
        elif is_table(kind) and part in kind.model_fields:
            field = kind.model_fields[str(part)]
            inner, description = field.annotation, field.description or ""
        elif get_origin(kind) is dict:
            inner = get_args(kind)[1]
        elif get_origin(kind) is tuple and isinstance(part, int):
            inner = get_args(kind)[0]
        else:
            return Place(key[:depth], kind, description)
        kind = _bare(inner)
    return Place(key, kind, description)


def keys_of(key: Key) -> list[str]:
    """The keys that a site file may give in the table at `key`."""
    kind = locate(key).kind
    if kind is Loop:
        return [name for name in Loop.model_fields if name != "name"] + list(TEMPLATE_KEYS)
    return [*getattr(kind, "model_fields", ()), *(["templates"] if kind is Site else [])]


def salvage(model: Any, data: dict[str, Any]) -> Any:
    """The sound parts of a table. Asking it for a faulty key raises AttributeError."""
    with suppress(ValidationError):
        return model.model_validate(data)
    sound = {}
    for name, field in model.model_fields.items():
        kind, value = _bare(field.annotation), data.get(name)
        item = _bare(get_args(kind)[1]) if get_origin(kind) is dict else None
        if name not in data:
            if not field.is_required():
                sound[name] = field.get_default(call_default_factory=True)
        elif isinstance(value, dict) and is_table(kind) and kind is not Tag:
            sound[name] = salvage(kind, value)
        elif isinstance(value, dict) and is_table(item):
            sound[name] = {
                entry: salvage(item, table) if isinstance(table, dict) else _holding(item, {})
                for entry, table in value.items()
            }
        else:
            with suppress(ValidationError):
                sound[name] = adapter(model, name).validate_python(value)
    return _holding(model, sound)


def _holding(model: Any, values: dict[str, Any]) -> Any:
    table = model.model_construct(**values)
    for name in vars(table).keys() - values.keys():
        del vars(table)[name]
    return table


@cache
def adapter(model: Any, name: str | int) -> TypeAdapter[Any]:
    """Validates one key of a table."""
    field = model.model_fields[name]
    constrained: Any = Annotated[field.annotation, None, *field.metadata]
    return TypeAdapter(constrained)


def _bare(kind: Any) -> Any:
    """A type without its constraints, and without the None that means "left out"."""
    if get_origin(kind) is Annotated:
        return _bare(get_args(kind)[0])
    if get_origin(kind) in (Union, UnionType):
        members = [member for member in get_args(kind) if member is not NoneType]
        return _bare(members[0]) if len(members) == 1 else kind
    return kind
