"""The overview, a loop, and the consent to test it."""

import math
from functools import partial
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import RedirectResponse

from ....tuning.errors import LoopwrightError
from ...experiments.table import EXPERIMENTS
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
    found = matching(loops := here.service.loops(), q)
    pages = math.ceil(len(found) / ROWS) or 1
    page = min(page, pages)
    shown = found[(page - 1) * ROWS : page * ROWS]
    return await render(request, "overview", loops=loops, shown=shown, q=q, page=page, pages=pages)


@router.get("/banner")
async def banner(request: Request) -> Response:
    return await render(request, "banner")


@router.get("/loops/{name:path}")
async def loop(
    request: Request, here: Here, target: Named, span: Annotated[int, Query(ge=0, le=10**7)] = 0
) -> Response:
    name, service = target.loops[0].name, here.service
    if name != target.name:  # a group has no page but its loops'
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
        span=span,
        spans=SPANS,
    )


@router.get("/test/{name:path}")
async def test(request: Request, here: Here, target: Named, experiment: str = "bump") -> Response:
    try:
        lines, refusal = (await here.tuner.brief(target.name, experiment)).lines, ""
    except LoopwrightError as error:
        lines, refusal = (), str(error)
    return await render(
        request,
        "test",
        target=target,
        experiment=experiment,
        experiments=[k for k, one in EXPERIMENTS.items() if one.for_groups or not target.loops[1:]],
        lines=lines,
        refusal=refusal,
    )
