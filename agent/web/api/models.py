"""Models from a loop's history, fitted or set by hand, and proposals from them."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from pydantic import Field

from ....tuning.errors import InputError
from ...offline.adjusting import HandModel, adjusted
from ...offline.fitting import Fitted
from ..context import Context, Engineer, Here, OneLoop
from .documents import Asked, Decided, json_response
from .proposals import decided

router = APIRouter(prefix="/api/models", tags=["models"])

KEPT_FITS = 4


class Modelled(Asked):
    """A range of history and, to set the model by hand, its gain, lag and delay in seconds."""

    start: Annotated[float, Field(ge=0, le=1e10)]
    end: Annotated[float, Field(ge=0, le=1e10)]
    gain: float | None = None
    lag: float | None = None
    delay: float | None = None

    def by_hand(self) -> HandModel | None:
        if self.gain is not None and self.lag is not None and self.delay is not None:
            return HandModel(self.gain, self.lag, self.delay)
        if (self.gain, self.lag, self.delay) != (None, None, None):
            raise InputError("Give gain, lag and delay together, or none of them.")
        return None


async def find_models(here: Context, name: str, asked: Modelled) -> tuple[Fitted, Fitted]:
    """The range's best fit, and the model that was asked for: that one, or the one by hand."""
    hand, key = asked.by_hand(), (name, asked.start, asked.end)
    if not asked.start < asked.end <= here.clock.wall() + 1:
        raise InputError("Give a range that ends after it starts, and not in the future.")
    async with here.turn():
        # Kept, so that each adjustment by hand does not wait for the whole fit again.
        best = here.fits.pop(key) if key in here.fits else await _fit(here, *key)
        here.fits[key] = best
        if len(here.fits) > KEPT_FITS:
            del here.fits[next(iter(here.fits))]
        return best, await here.clock.compute(partial(adjusted, best, hand)) if hand else best


async def _fit(here: Context, name: str, start: float, end: float) -> Fitted:
    """With its times in the plant's seconds, as the model's are."""
    fitted = await here.service.fit_range(name, start, end)
    t, speed = fitted.signals.t, here.site.connections[here.site.loops[name].connection].speed
    return replace(fitted, signals=replace(fitted.signals, t=(t - t[0]) * speed))


@router.get("/{name:path}", response_model=dict[str, Any])
async def read_model(loop: OneLoop, here: Here, asked: Annotated[Modelled, Query()]) -> Response:
    """A model file, as `loopwright fit --json` prints it. Nothing is stored."""
    _, fitted = await find_models(here, loop.name, asked)
    return json_response(await here.clock.wait_on(fitted.to_dict))


@router.post("/{name:path}/propose")
async def propose(who: Engineer, loop: OneLoop, here: Here, asked: Modelled) -> Decided:
    """Propose settings from that model, with no test. Engineer."""
    best, fitted = await find_models(here, loop.name, asked)
    source = "history" if fitted is best else "model set by hand"
    async with here.turn():
        proposal = await here.tuner.propose(loop.name, who.name, fitted.fit.to_dict(), source)
    return decided(proposal, f"{proposal.id} waits for a decision. Nothing has been written.")
