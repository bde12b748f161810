"""The overview, a loop, and the consent to test it."""

import math
from functools import partial
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import RedirectResponse

from ....tuning.errors import InputError, LoopwrightError
from ...experiments.choice import AUTO, without_looking
from ...experiments.table import EXPERIMENTS
from ...plant.target import Target
from ..api.loops import Search, matching
from ..context import Here, Named
from ..rendering import render
from ..trends import trend_figure

router = APIRouter(include_in_schema=False)

ROWS = 100  # on a page of the overview
SPANS = (0, 900, 3600, 8 * 3600, 86400)  # seconds of trend; 0 is the latest samples


@router.get("/")
async def overview(
    request: Request, here: Here, q: Search = "", page: Annotated[int, Query(ge=1)] = 1
) -> Response:
    found = matching(here.service, q)
    pages = math.ceil(len(found) / ROWS) or 1
    page = min(page, pages)
    shown = here.service.loops(found[(page - 1) * ROWS : page * ROWS])
    return await render(request, "overview", shown=shown, q=q, page=page, pages=pages)


@router.get("/banner")
async def banner(request: Request) -> Response:
    return await render(request, "banner")


@router.get("/loops/{name:path}")
async def loop(
    request: Request, here: Here, target: Named, span: Annotated[int, Query(ge=0, le=10**7)] = 0
) -> Response:
    name, service = target.loops[0].name, here.service
    if name != target.name:  # a group or a cascade has no page but its loops'
        return RedirectResponse(f"/loops/{quote(name, safe='')}", 303)
    trend = await service.trend(name, here.clock.wall() - span if span else None)
    one = service.status(name)
    outcomes = filter(None, map(service.last_outcome, target.locks))
    return await render(
        request,
        "loop",
        one=one,
        labels=target.labels[name],
        outcome=max(outcomes, key=lambda outcome: outcome.time, default=None),
        trend=partial(trend_figure, trend, one.pv_unit, one.out_unit),
        cascade=_cascade(target),
        span=span,
        spans=SPANS,
    )


@router.get("/test/{name:path}")
async def test(request: Request, here: Here, target: Named, experiment: str = AUTO) -> Response:
    briefing, refusal = None, ""
    try:
        briefing = await here.tuner.brief(target.name, experiment)
    except LoopwrightError as error:
        refusal = str(error)
    related = {}
    if target.group:
        related[target.group] = f"the whole group {target.group}"
        related |= {name: name for name in here.site.groups[target.group].loops}
    if chain := _cascade(target):
        related["+".join(chain)] = "the whole cascade"
        related |= {name: name for name in chain}
    return await render(
        request,
        "test",
        target=target,
        experiment=experiment,
        experiments=[AUTO, *(name for name in EXPERIMENTS if _can_have(target, name))],
        related=related,
        briefing=briefing,
        refusal=refusal,
    )


def _cascade(target: Target) -> list[str]:
    """The loops of the cascade that it is part of, the outermost first."""
    if not (target.outer or target.inner or target.is_cascade) or target.group == target.name:
        return []
    return [loop.name for loop in (*target.outer[::-1], *target.loops, *target.inner)]


def _can_have(target: Target, experiment: str) -> bool:
    try:
        return bool(without_looking(experiment, target))
    except InputError:
        return False
