"""The `report` command, and the options that `fit` and `design` share with it."""

from pathlib import Path
from typing import Annotated

import typer

from ...tuning.errors import InputError
from .common import SITE_FILE, Config, Json, ProposalId, emit, open_site

ReportFile = Annotated[
    Path | None, typer.Option("--report", metavar="FILE", help="Also write an HTML report.")
]
MapLoop = Annotated[
    int | None,
    typer.Option(metavar="N", help="The loop that a group's maps follow. Default: the last."),
]


def report(
    id: ProposalId,
    file: Annotated[
        Path | None, typer.Option("--report", metavar="FILE", help="Default: ID.html.")
    ] = None,
    map_loop: MapLoop = None,
    config: Config = SITE_FILE,
    as_json: Json = False,
) -> None:
    """Write a proposal's report: one HTML file that opens offline and prints."""
    from ..journal import Journal
    from ..reports import proposal_report, save_report

    site = open_site(config)
    with Journal(site.state_dir) as journal:
        proposal = journal.proposal(id)
        recording = journal.recording(proposal.recording)[1] if proposal.recording else None
    watched, path = watched_loop(map_loop, len(proposal.loops)), file or Path(f"{proposal.id}.html")
    save_report(path, proposal_report(proposal, site, recording, watched=watched))
    emit(as_json, {"proposal": proposal.id, "report": path}, f"Wrote {path}.")


def watched_loop(map_loop: int | None, loops: int) -> int | None:
    """--map-loop, counted from zero."""
    if map_loop is not None and not 1 <= map_loop <= loops:
        raise InputError(f"--map-loop is {map_loop}. Give a loop's number, from 1 to {loops}.")
    return None if map_loop is None else map_loop - 1
