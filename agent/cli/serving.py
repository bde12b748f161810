"""Commands around the service: serve, its accounts, and the queue of approvals at a terminal."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from ...tuning.errors import InputError, Refusal
from . import common, records
from .common import SITE_FILE, Config, Json, emit, interactive, open_site, print_json, stopping

Name = Annotated[str, typer.Argument(metavar="NAME", help="As it is to appear in the history.")]

user = typer.Typer(help="Add, list and remove the console's accounts.", no_args_is_help=True)


def serve(
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Beyond loopback, it needs TLS or --proxy.")
    ] = "127.0.0.1:8080",
    tls_cert: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The certificate, in PEM form.")
    ] = None,
    tls_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Its key, if that is a file of its own.")
    ] = None,
    proxy: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="The IP address of a proxy that provides TLS."),
    ] = None,
    config: Config = SITE_FILE,
    as_json: Json = False,
) -> None:
    """Watch every loop, and serve the console and its API until stopped."""
    from ..access import Accounts
    from ..journal import Journal
    from ..progress import Supervisor
    from ..web import Listener, run_console

    site = open_site(config)
    with Journal(site.state_dir) as journal:
        nobody = not Accounts(journal).all()

    def ready(url: str) -> None:
        text = f"The console is at {url}. Ctrl-C stops it, and restores any running test."
        if nobody:
            text += "\nNobody can sign in yet: loopwright user add NAME --role engineer"
        emit(as_json, {"url": url}, text)
        sys.stdout.flush()

    with stopping(supervisor := Supervisor()):
        run_console(site, Listener(listen, tls_cert, tls_key, proxy), supervisor, ready)


def console(config: Config = SITE_FILE, as_json: Json = False) -> None:
    """Go through the proposals that wait for a decision, at a terminal."""
    from ..journal import Journal
    from ..proposals.wishes import Wishes
    from . import prompts
    from .views.site import show_proposals

    if not interactive(as_json):
        records.proposals(config=config, as_json=as_json)
        return
    site, screen = open_site(config), common.console()
    while True:
        with Journal(site.state_dir) as journal:
            waiting = journal.proposals(None, "pending")
        show_proposals(screen, waiting)
        if not waiting or not (answer := prompts.ask("Its id or its loop, or Enter to leave:")):
            return
        chosen = [one for one in waiting if answer.lower() in (one.id.lower(), one.target.lower())]
        try:
            if not chosen:
                raise InputError(f"No proposal that waits has the id or the loop {answer!r}.")
            prompts.present(site, chosen[0], Wishes(), as_json)
        except (InputError, Refusal) as error:
            screen.print(str(error), style="yellow")


@user.command("add")
def add_user(
    name: Name,
    role: Annotated[
        Literal["viewer", "operator", "engineer"],
        typer.Option(help="Viewers look; operators test and decide; engineers also design."),
    ],
    password_stdin: Annotated[
        bool, typer.Option("--password-stdin", help="Read a password from standard input.")
    ] = False,
    config: Config = SITE_FILE,
    as_json: Json = False,
) -> None:
    """Add an account, and print its token. At a terminal it asks for a password too."""
    from ..access import Accounts
    from ..journal import Journal
    from ..people import person
    from .prompts import ask_secret

    name, password = person(name), None
    with Journal(open_site(config).state_dir) as journal:
        (accounts := Accounts(journal)).require_free(name)
        if password_stdin:
            password = sys.stdin.readline(1000).rstrip("\r\n").removeprefix("\ufeff")
        elif interactive(as_json):
            password = ask_secret("A password, or Enter to sign in with the token:") or None
            if password and password != ask_secret("Again:"):
                raise InputError("The passwords differ, so no account was added.")
        token = accounts.add(name, role, password)
    text = f"{name} is added as {role}. Keep this token, since it is not shown again:\n{token}"
    emit(as_json, {"name": name, "role": role, "token": token}, text)


@user.command("list")
def list_users(config: Config = SITE_FILE, as_json: Json = False) -> None:
    """List the accounts and their roles."""
    from ..access import Accounts
    from ..journal import Journal
    from .views.table import table

    with Journal(open_site(config).state_dir) as journal:
        rows = [(one.name, one.role) for one in Accounts(journal).all()]
    if as_json:
        print_json({"accounts": [{"name": name, "role": role} for name, role in rows]})
    else:
        common.console().print(table(("Name", "Role"), rows) if rows else "There are no accounts.")


@user.command("remove")
def remove_user(name: Name, config: Config = SITE_FILE, as_json: Json = False) -> None:
    """Remove an account. Its token and its sessions stop working at once."""
    from ..access import Accounts
    from ..journal import Journal

    with Journal(open_site(config).state_dir) as journal:
        Accounts(journal).remove(name)
    emit(as_json, {"removed": name}, f"{name} is removed.")
