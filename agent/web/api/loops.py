"""Loops and groups: watching them, testing them, and their history."""

import asyncio
from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from ...experiments.briefing import Briefing
from ...experiments.choice import AUTO
from ...journal import Event
from ...reports.export import related
from ...service import Service
from ..context import Here, Named, OneLoop, Operator
from .documents import Done, Loop, Loops, Told, Trend, Wished, Work, json_response

router = APIRouter(prefix="/api", tags=["loops"])

_AT_ONCE = 500  # loops' statuses, between two turns of the guards

Search = Annotated[str, Query(max_length=200, description="Words that must all be found.")]
TimeOfDay = Annotated[float, Query(ge=0, le=1e10, description="Seconds since 1970.")]
EventId = Annotated[int, Query(ge=0, le=2**62)]


class Test(Wished):
    experiment: str = AUTO


class Events(Told):
    events: list[Event]


def matching(service: Service, search: str) -> list[str]:
    """The names of the loops that have all the words, worst first."""
    words, site = search.casefold().split(), service.tuner.site
    groups = {name: group for group, one in site.groups.items() for name in one.loops}

    def matches(name: str, problem: str) -> bool:
        loop = site.loops[name]
        text = f"{name} {loop.description} {groups.get(name, '')} {loop.connection} {problem}"
        return all(word in text.casefold() for word in words)

    return [one.name for one in service.ranking() if not words or matches(one.name, one.problem)]


@router.get("/loops", response_model=Loops)
async def list_loops(here: Here, q: Search = "") -> Response:
    """Every loop, worst first."""
    names, found = matching(here.service, q), []
    for first in range(0, len(names), _AT_ONCE):
        found += here.service.loops(names[first : first + _AT_ONCE])
        await asyncio.sleep(0)
    # One at a time, because the interpreter is not given up within a validation.
    return await here.clock.wait_on(
        lambda: json_response({"loops": [Loop.model_validate(one) for one in found]})
    )


@router.get("/loops/{name:path}/trend", response_model=Trend)
async def read_trend(
    loop: OneLoop,
    here: Here,
    start: TimeOfDay | None = None,
    end: TimeOfDay | None = None,
    points: Annotated[int, Query(ge=10, le=10_000)] = 1000,
) -> Response:
    """A loop's history in at most `points` rows, peaks kept. Default: the last 600 samples."""
    trend = await here.service.trend(loop.name, start, end, points)
    return json_response({key: column.tolist() for key, column in asdict(trend).items()})


@router.get("/loops/{name:path}/briefing")
async def read_briefing(target: Named, here: Here, experiment: str = AUTO) -> Briefing:
    """What a test of a loop or group would move, how far and for how long. Writes nothing."""
    return await here.tuner.brief(target.name, experiment)


@router.get("/loops/{name:path}/work")
async def read_work(target: Named, here: Here) -> Work:
    """What runs on a loop or group, and how the last work ended."""
    service, name = here.service, target.name
    return Work.model_validate(
        {"activity": service.activity(name), "outcome": service.last_outcome(name)}
    )


@router.get("/loops/{name:path}")
async def read_loop(loop: OneLoop, here: Here) -> Loop:
    """One loop."""
    return Loop.model_validate(here.service.status(loop.name))


@router.post("/loops/{name:path}/test", status_code=202)
async def start_test(who: Operator, target: Named, here: Here, test: Test | None = None) -> Done:
    """Consent to a test of a loop or group, and start it. It changes no setting. Operator."""
    test = test or Test()
    await here.service.start_test(target.name, who.name, test.experiment, test.preferences())
    return Done(message=f"The test of {target.name} has started.")


@router.post("/loops/{name:path}/abort")
async def abort(who: Operator, target: Named, here: Here) -> Done:
    """Stop what runs on a loop or group. Answers once it is restored. Operator."""
    return Done(message=await here.service.abort(target.name, who.name))


@router.post("/health")
async def check_health(who: Operator, here: Here) -> Done:
    """Judge every loop now. Operator."""
    async with here.turn():
        await here.service.check_health()
    return Done(message="Every loop has been judged.")


@router.get("/benefit", response_model=dict[str, Any])
async def read_benefit(here: Here) -> Response:
    """Routine operation before and after each applied change."""
    async with here.turn():
        return json_response((await here.service.benefit()).to_dict())


@router.get("/history")
async def read_history(
    here: Here,
    name: Annotated[str, Query(max_length=200, description="A loop or group.")] = "",
    before: Annotated[EventId, Query(description="Only events with a lower id.")] = 2**62,
    last: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Events:
    """The last events of the journal, oldest first."""

    return Events(
        events=await here.read(
            lambda journal: journal.events(
                related(here.site, journal, name) if name else (), before=before, last=last
            )
        )
    )
