"""Reading a site file."""

import tomllib
from pathlib import Path

from .schema import Site


def load_site(path: Path) -> Site:
    """Read the site file at `path`. Every mistake in it is reported in one InputError."""
    return parse_site(path.read_text(encoding="utf-8"), path.resolve().parent)


def parse_site(text: str, folder: Path) -> Site:
    """Read a site file's text. Its relative paths start at `folder`."""
    data = tomllib.loads(text)
    for name, loop in data["loops"].items():
        loop["name"] = name
    data["state_dir"] = folder / data.get("state_dir", "state")
    return Site.model_validate(data)
