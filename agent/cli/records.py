"""Commands that read the journal: proposals, history and recordings."""

from pathlib import Path
from typing import Annotated

import typer

from .common import SITE_FILE, Config, Json, console, emit, open_site, print_json

CsvFile = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Export to this new CSV file.")
]


def proposals(
    id: Annotated[str | None, typer.Argument(metavar="[ID]", help="Show this one whole.")] = None,
    every: Annotated[bool, typer.Option("--all", help="List the decided ones too.")] = False,
    config: Config = SITE_FILE,
    as_json: Json = False,
) -> None:
    """List the proposals that wait for a decision, or show one."""
    from ..journal import Journal
    from ..proposals.wishes import Wishes
    from . import prompts
    from .views.site import show_proposals

    site = open_site(config)
    with Journal(site.state_dir) as journal:
        if id:
            found = [journal.proposal(id)]
        else:
            found = journal.proposals() if every else journal.proposals(None, "pending")
    if id:
        prompts.present(site, found[0], Wishes(), as_json)
    elif as_json:
        print_json({"proposals": [one.to_dict() for one in found]})
    else:
        show_proposals(console(), found)


def history(
    name: Annotated[
        str | None, typer.Argument(metavar="[LOOP|GROUP]", help="Default: the whole site.")
    ] = None,
    writes: Annotated[bool, typer.Option("--writes", help="List every single write too.")] = False,
    csv: CsvFile = None,
    config: Config = SITE_FILE,
    as_json: Json = False,
) -> None:
    """Show who authorised and approved what, with old and new values."""
    from ..journal import Journal
    from ..journal.export import export_history, related
    from .views.site import show_history

    site = open_site(config)
    with Journal(site.state_dir) as journal:
        events = journal.events(related(site, journal, name) if name else (), writes=writes)
    if csv:
        export_history(csv, events)
        emit(as_json, {"file": csv, "rows": len(events)}, f"Wrote {len(events)} rows to {csv}.")
    elif as_json:
        print_json({"events": [event.model_dump() for event in events]})
    else:
        show_history(console(), events)


def recordings(
    id: Annotated[str | None, typer.Argument(metavar="[ID]", help="Export this one.")] = None,
    csv: CsvFile = None,
    config: Config = SITE_FILE,
    as_json: Json = False,
) -> None:
    """List the recordings of tests, or export one as CSV."""
    from ...tuning.errors import InputError
    from ..journal import Journal
    from ..journal.export import export_recording
    from .views.site import show_recordings

    if csv and not id:
        raise InputError("Give the id of the recording to export.")
    with Journal(open_site(config).state_dir) as journal:
        if id:
            info, recording = journal.recording(id)
            export_recording(path := csv or Path(f"{info.id}.csv"), info, recording)
            rows = len(recording.t)
            emit(as_json, {"file": path, "rows": rows}, f"Wrote {rows} rows to {path}.")
        elif as_json:
            print_json({"recordings": [info.model_dump() for info in journal.recordings()]})
        else:
            show_recordings(console(), journal.recordings())
