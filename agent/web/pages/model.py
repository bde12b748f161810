"""Choosing a range of history, and adjusting a model against it."""

from datetime import datetime
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field, NaiveDatetime

from ....tuning.errors import InputError, LoopwrightError
from ...offline.adjusting import simplest
from ...reports.case import fitted_record
from ...reports.figures.record import recording
from ...wording import plant_text
from ..api.documents import Asked
from ..api.models import Modelled, find_models
from ..context import Here, OneLoop
from ..rendering import render
from ..trends import trend_figure

router = APIRouter(include_in_schema=False)

SAMPLES = 3600  # that are shown at first
LocalTime = Annotated[NaiveDatetime, Field(gt=datetime(1971, 1, 1), lt=datetime(2200, 1, 1))]


class Choice(Asked):
    start: LocalTime | None = None
    end: LocalTime | None = None
    fit: bool = False
    gain: float | None = None
    lag: float | None = None
    delay: float | None = None


@router.get("/model/{name:path}")
async def model(
    request: Request, here: Here, target: OneLoop, choice: Annotated[Choice, Query()]
) -> Response:
    (loop,), now = target.loops, int(here.clock.wall())
    end = min(choice.end.timestamp(), now) if choice.end else now
    usual = SAMPLES * loop.sample_time / target.connection.speed
    start = choice.start.timestamp() if choice.start else int(end - usual)
    if start >= end:
        raise InputError("Give a range that starts in the past, and ends after it starts.")
    trend = await here.service.trend(loop.name, start, end)
    found, refusal = None, ""
    try:
        if choice.fit:
            own = choice.model_dump(include={"gain", "lag", "delay"})
            asked = Modelled(start=start, end=end, **own)
            best, shown = await find_models(here, loop.name, asked)
            async with here.turn():
                hand = asked.by_hand() or await here.clock.compute(partial(simplest, best))
            found = {
                "best": best.fit,
                "shown": shown.fit,
                "hand": hand,
                "figure": lambda: recording(fitted_record(shown)),
            }
    except LoopwrightError as error:
        refusal = str(error)
    return await render(
        request,
        "model",
        block=loop,
        start=start,
        end=end,
        trend=partial(trend_figure, trend, loop.pv_unit, loop.out_unit),
        found=found,
        refusal=refusal,
        plant_text=plant_text,
    )
