"""Templates into HTML. Everything that they insert is escaped."""

import math
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ...config.schema import Site
from ...tuning.errors import InputError
from ..clock import Clock
from ..journal import Values
from ..plant.target import Target, native_text
from ..reports.export import values_text
from ..reports.page import prose
from ..wording import amount, duration, number
from .context import console_of


def _reading(value: float | None, unit: str, span: float) -> str:
    """With the same decimals whatever the value, so that a live one does not jump about."""
    decimals = max(0, 4 - math.ceil(math.log10(span) - 0.5))
    return "–" if value is None else f"{value:.{decimals}f} {unit}".rstrip()


def _local(wall: float) -> str:
    return datetime.fromtimestamp(wall).isoformat(" ", "seconds")


def _native(site: Site, name: str, values: Values) -> str:
    """Under the controller's own names, while the site file still has them."""
    try:
        return native_text(Target.named(site, name), values)
    except (InputError, KeyError):
        return values_text(values)


TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    auto_reload=False,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
TEMPLATES.filters |= {
    "amount": amount,
    "duration": duration,
    "local": _local,
    "number": number,
    "prose": prose,
    "reading": _reading,
    "segment": lambda name: quote(name, safe=""),
}


async def render(request: Request, template: str, /, **values: Any) -> HTMLResponse:
    """A whole page. In the console, that has the banner of the site's state."""
    if (here := console_of(request)) and hasattr(request.state, "account"):
        values["summary"] = here.service.summary()
    return await region(request, template, **values)


async def region(request: Request, template: str, /, **values: Any) -> HTMLResponse:
    """A value may be a function that is slow, such as one that draws: templates run in a thread."""
    here = console_of(request)
    clock = here.clock if here else Clock()
    frame = {
        "account": getattr(request.state, "account", None),
        "csrf": getattr(request.state, "csrf", ""),
        "now": clock.wall(),
        "zone": datetime.fromtimestamp(clock.wall()).astimezone().strftime("UTC%z"),
        "path": request.scope["path"],
        "practice": here and here.practice,
        "site": here and here.site,
        "exists": here and partial(Target.exists, here.site),
        "native": here and partial(_native, here.site),
    }
    return await clock.wait_on(
        lambda: HTMLResponse(TEMPLATES.get_template(f"{template}.html").render(frame | values))
    )
