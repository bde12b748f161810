"""Commands that practise on a twin of a site's own loops: rehearse and drill."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from ...tuning.errors import InputError, Refusal
from .common import (
    SITE_FILE,
    Aim,
    Config,
    ControllerType,
    ExperimentName,
    Json,
    Ms,
    RuleName,
    TargetName,
    console,
    open_site,
    print_json,
    stopping,
)
from .practising import Seed

if TYPE_CHECKING:
    from ...connectors.model_files import ModelFile
    from ..progress import Supervisor
    from ..rehearsal.twin import Twin

T = TypeVar("T")

Model = Annotated[
    Path | None, typer.Option(metavar="MODEL.json", help="Default: the last model that was fitted.")
]
Gain = Annotated[
    float | None, typer.Option(metavar="K", help="A rough gain: PV units per output unit.")
]
Lag = Annotated[
    float | None,
    typer.Option(metavar="S", help="Its lag in seconds. With none, PV ramps at K per second."),
]
Delay = Annotated[float | None, typer.Option(metavar="S", help="Its dead time in seconds.")]


def rehearse(
    name: TargetName,
    model: Model = None,
    gain: Gain = None,
    lag: Lag = None,
    delay: Delay = None,
    experiment: ExperimentName = "bump",
    kind: ControllerType = None,
    rule: RuleName = None,
    ms: Ms = None,
    aim: Aim = None,
    seed: Seed = 0,
    config: Config = SITE_FILE,
    as_json: Json = False,
) -> None:
    """Run the whole procedure on a simulated twin. Never connects to the plant."""
    from ..proposals.wishes import Wishes
    from ..rehearsal import procedure
    from ..rehearsal.twin import Twin
    from .views.rehearsal import show_rehearsal

    twin = Twin.of_site(open_site(config), name, _model(model, gain, lag, delay))
    wishes = Wishes(kind, rule, ms, aim)
    result = _watch(twin, lambda boss: procedure.rehearse(twin, experiment, wishes, boss, seed))
    if as_json:
        print_json(result.to_dict())
    else:
        show_rehearsal(console(), result)
    if not result.succeeded:
        raise typer.Exit(Refusal.exit_status)


def drill(
    name: Annotated[
        str,
        typer.Argument(
            metavar="DRILL",
            help="load-upset, sticky-valve, frozen-sensor, lost-link, operator-takeover, "
            "rejected-write or minutes-for-seconds.",
        ),
    ],
    target: Annotated[
        str | None,
        typer.Argument(metavar="[LOOP|GROUP]", help="Its twin is used. Default: a bundled plant."),
    ] = None,
    plant: Annotated[
        str | None, typer.Option(metavar="NAME", help="The bundled plant. Default: tanks.")
    ] = None,
    model: Model = None,
    gain: Gain = None,
    lag: Lag = None,
    delay: Delay = None,
    seed: Seed = 0,
    config: Config = SITE_FILE,
    as_json: Json = False,
) -> None:
    """See what happens when something goes wrong, on a simulated plant."""
    from ..rehearsal.drills import run_drill
    from ..rehearsal.twin import Twin
    from .views.rehearsal import show_drill

    given = _model(model, gain, lag, delay)
    if (plant and target) or (given and not target):
        raise InputError("Give a loop or group, perhaps with its model, or --plant, but not both.")
    if target:
        twin = Twin.of_site(open_site(config), target, given)
    else:
        twin = Twin.bundled(plant or "tanks")
    result = _watch(twin, lambda supervisor: run_drill(name, twin, seed, supervisor))
    if as_json:
        print_json(result.to_dict())
    else:
        show_drill(console(), twin, result)
    if result.verdict == "failed":
        raise typer.Exit(Refusal.exit_status)


def _model(
    path: Path | None, gain: float | None, lag: float | None, delay: float | None
) -> ModelFile | None:
    from ...connectors.model_files import ModelFile, read_model
    from ...tuning.models import Plant

    if (gain, lag, delay) == (None, None, None):
        return read_model(path) if path else None
    if path or gain is None or delay is None or not (lag is None or lag > 0):
        raise InputError(
            "Give either --model, or --gain and --delay with a --lag above zero. Leave --lag out "
            "for a level that ramps."
        )
    plant = Plant.first_order(gain, lag, delay) if lag else Plant.integrator(gain, delay)
    return ModelFile(((plant,),), (), (0.0,))


def _watch(twin: Twin, play: Callable[[Supervisor], T]) -> T:
    from dataclasses import replace

    from ..progress import Supervisor
    from .views.live import live_progress

    with live_progress(twin.site) as show:
        boss = Supervisor(lambda now: show(replace(now, target=f"REHEARSAL of {now.target}")))
        with stopping(boss):
            return play(boss)
