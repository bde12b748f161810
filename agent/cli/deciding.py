"""Commands that test a loop and decide on its settings."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ...tuning.errors import InputError, Refusal
from .common import (
    SITE_FILE,
    Aim,
    By,
    Config,
    ControllerType,
    ExperimentName,
    Json,
    Ms,
    OwnSettings,
    ProposalId,
    RuleName,
    TargetName,
    emit,
    interactive,
    open_site,
    operate,
)


def tune(
    name: TargetName,
    experiment: ExperimentName = "bump",
    kind: ControllerType = None,
    rule: RuleName = None,
    ms: Ms = None,
    aim: Aim = None,
    authorize: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Who consents to the test. It approves no settings."),
    ] = None,
    config: Config = SITE_FILE,
    as_json: Json = False,
) -> None:
    """Test a loop or a group, and propose settings."""
    from ..plant.target import Target
    from ..proposals.wishes import Wishes
    from . import prompts

    site, wishes = open_site(config), Wishes(kind, rule, ms, aim)
    wishes.require_possible(Target.named(site, name))
    if authorize is None and not interactive(as_json):
        raise Refusal(
            f"A test moves {name}, so it needs somebody's consent. Run this at a terminal, or "
            "add --authorize NAME. Nothing was written."
        )
    if authorize is None:
        by = prompts.ask_consent(site, name, experiment)
    else:
        by = prompts.vouch(site, authorize, as_json=as_json)
    proposal = operate(site, lambda tuner, boss: tuner.tune(name, by, experiment, wishes, boss))
    prompts.present(site, proposal, wishes, as_json)


def propose(
    name: TargetName,
    models: Annotated[
        list[Path],
        typer.Argument(metavar="MODEL.json...", help="Several are the loop's operating points."),
    ],
    by: By,
    kind: ControllerType = None,
    rule: RuleName = None,
    ms: Ms = None,
    aim: Aim = None,
    config: Config = SITE_FILE,
    as_json: Json = False,
) -> None:
    """Propose settings from a model file, with no test."""
    from ...connectors.model_files import ModelFile, read_model
    from ..proposals.wishes import Wishes
    from . import prompts

    site, wishes = open_site(config), Wishes(kind, rule, ms, aim)
    by = prompts.vouch(site, by, "engineer", as_json=as_json)
    fit = ModelFile.spanning([read_model(path) for path in models]).to_json()
    proposal = operate(site, lambda tuner, _: tuner.propose(name, by, fit, "model file", wishes))
    prompts.present(site, proposal, wishes, as_json)


def revise(
    id: ProposalId,
    kind: ControllerType = None,
    rule: RuleName = None,
    ms: Ms = None,
    aim: Aim = None,
    settings: OwnSettings = None,
    config: Config = SITE_FILE,
    as_json: Json = False,
) -> None:
    """Replace a proposal by another rule's settings, or your own."""
    from ..proposals.wishes import Wishes, parse_settings
    from . import prompts

    site, own = open_site(config), tuple(map(parse_settings, settings or ()))
    if own and (kind or rule or aim):
        raise InputError("--settings are taken as they are. Leave out --type, --rule and --aim.")
    wishes = Wishes(kind, rule, ms, aim, own)
    proposal = operate(site, lambda tuner, _: tuner.revise(id, wishes))
    prompts.present(site, proposal, wishes, as_json)


def approve(id: ProposalId, by: By, config: Config = SITE_FILE, as_json: Json = False) -> None:
    """Write a proposal's settings, and watch them through probation."""
    from . import prompts

    site = open_site(config)
    by = prompts.vouch(site, by, as_json=as_json)
    verdict = operate(site, lambda tuner, boss: tuner.approve(id, by, boss))
    emit(as_json, {"proposal": id, **asdict(verdict)}, f"{id} is written. {verdict.message}")


def reject(
    id: ProposalId,
    by: By,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why, for the journal.")] = "",
    config: Config = SITE_FILE,
    as_json: Json = False,
) -> None:
    """Turn a proposal down. Nothing is written."""
    from ..tuner import Tuner

    with (tuner := Tuner(open_site(config))).journal:
        tuner.reject(id, by, reason)
    emit(as_json, {"proposal": id, "state": "rejected"}, f"{id} is rejected.")


def rollback(name: TargetName, by: By, config: Config = SITE_FILE, as_json: Json = False) -> None:
    """Put back the settings that the last approval replaced."""
    from ..plant.target import Target
    from ..wording import native_text

    site = open_site(config)
    proposal = operate(site, lambda tuner, supervisor: tuner.rollback(name, by, supervisor))
    back = native_text(Target.named(site, name), proposal.old)
    native = proposal.to_dict()["current_native"]
    document = {"proposal": proposal.id, "native": native, "message": proposal.verdict}
    emit(as_json, document, f"{proposal.verdict} Now running: {back}.")
