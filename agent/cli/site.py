"""Commands that look after a site: check, abort and recover."""

from typing import Annotated

import typer

from ...tuning.errors import InputError, NeedsPerson, Refusal
from .common import (
    SITE_FILE,
    Config,
    Json,
    TargetName,
    console,
    emit,
    open_site,
    operate,
    print_json,
)


def check(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[LOOP|GROUP]...", help="Default: every loop.")
    ] = None,
    audit: Annotated[
        float,
        typer.Option(
            min=0,
            max=86400,
            metavar="SECONDS",
            help="Watch this long, and compare what each controller does with its profile.",
        ),
    ] = 0.0,
    config: Config = SITE_FILE,
    as_json: Json = False,
) -> None:
    """Read every tag and list every problem. Never writes."""
    from dataclasses import asdict

    from .. import checking
    from .views.site import show_check

    site = open_site(config)
    result = operate(
        site, lambda tuner, supervisor: checking.check(tuner, names or (), audit, supervisor)
    )
    if as_json:
        print_json(asdict(result))
    else:
        show_check(console(), site, result)
    if result.problems:
        console(stderr=True).print("\n".join(result.problems), soft_wrap=True)
        raise typer.Exit(InputError.exit_status)


def abort(
    name: TargetName,
    by: Annotated[str, typer.Option(metavar="NAME", help="Who asks.")] = "another terminal",
    config: Config = SITE_FILE,
    as_json: Json = False,
) -> None:
    """End a running test, and wait until the loop is back."""
    message = operate(open_site(config), lambda tuner, boss: tuner.abort_and_wait(name, by, boss))
    emit(as_json, {"target": name, "message": message}, message)


def recover(config: Config = SITE_FILE, as_json: Json = False) -> None:
    """Put right whatever a crash or a lost link interrupted."""
    from dataclasses import asdict

    results = operate(open_site(config), lambda tuner, supervisor: tuner.recover(supervisor))
    status = max((result.status for result in results), default=0)
    text = "\n".join(result.message for result in results) or "Nothing was interrupted."
    if status:
        raise (NeedsPerson if status == NeedsPerson.exit_status else Refusal)(text)
    emit(as_json, {"recovered": [asdict(result) for result in results]}, text)
