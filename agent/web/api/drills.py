"""Drills, on a simulated twin. Nothing here connects to the plant."""

from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Response
from pydantic import Field

from ...rehearsal.drills import run_drill
from ...rehearsal.twin import Twin
from ..context import Here, Operator
from .documents import Asked, json_response

router = APIRouter(prefix="/api/drills", tags=["drills"])

Name = Annotated[str, Field(max_length=200)]


class Drilled(Asked):
    """`target` is a loop or group with a fitted model. Without one, the bundled tanks are used."""

    drill: Name
    target: Name = ""


@router.post("", response_model=dict[str, Any])
async def drill(who: Operator, here: Here, asked: Drilled) -> Response:
    """Run a drill, and answer as `loopwright drill --json` does. Operator."""
    async with here.turn():
        twin = await here.clock.wait_on(
            lambda: Twin.of_site(here.site, asked.target) if asked.target else Twin.bundled("tanks")
        )
        result = await here.clock.compute(partial(run_drill, asked.drill, twin))
    here.last_drills[who.name] = result
    return json_response(result.to_dict())
