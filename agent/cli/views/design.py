"""A model and its candidates at a terminal, from the same documents that --json prints."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from rich.console import Console

from ....tuning.models import Plant
from ...wording import number, plant_text
from .table import table


def show_model(
    screen: Console, fit: Mapping[str, Any], inputs: Sequence[str], outputs: Sequence[str]
) -> None:
    """`fit` is a model file's content. The names are those of a matrix's columns and rows."""
    if isinstance(fit["plant"], list):
        for pv, row in zip(outputs, fit["plant"], strict=True):
            for output, path in zip(inputs, row, strict=True):
                screen.print(f"{output} to {pv}: {plant_text(Plant.from_dict(path))}")
        return
    screen.print(f"{fit.get('structure', 'model')}: {plant_text(Plant.from_dict(fit['plant']))}")
    for name, one in fit.get("parameters", {}).items():
        spread = f"{number(one['low'], 3)} to {number(one['high'], 3)}"
        screen.print(f"  {name:<10}{number(one['value']):>11}   95 % within {spread}")
    if "rmse" in fit:
        screen.print(
            f"  Error {number(fit['rmse'], 3)} (rms), with noise of {number(fit['noise'], 3)}."
        )


def show_candidates(screen: Console, comparison: Mapping[str, Any]) -> None:
    """Ideal settings in seconds, judged with exact dead time."""
    numbered = [(str(k), one) for k, one in enumerate(comparison["candidates"], 1)]
    numbered += [("", comparison["current"])] if comparison["current"] else []
    group = any(isinstance(one["settings"], list) for _, one in numbered)
    figures = ("Lcm dB", "IAE") if group else ("GM", "PM", "Load IAE")
    rows = []
    for index, one in numbered:
        settings, judged = one["settings"] if group else [one["settings"]], one["evaluation"]
        if group:
            values = [judged["log_modulus"], judged["scaled_iae"]]
        else:
            values = [judged["gm"], judged["pm"], (judged["load"] or {}).get("iae")]
        shown = [number(value, 3) for value in (judged["ms"], one["worst_ms"], *values)]
        rows.append(
            (
                index + ("*" if one == comparison["recommended"] else ""),
                one["label"],
                *("\n".join(number(s[key], 3) for s in settings) for key in ("kc", "ti", "td")),
                *(shown if judged["stable"] else ["unstable"] + [""] * (len(shown) - 1)),
            )
        )
    screen.print(table(("", "Rule", "Kc", "Ti s", "Td s", "Ms", "Worst", *figures), rows))
    if group:
        screen.print(comparison["interaction"]["advice"])
    for _, one in numbered:
        if one.get("advice_only"):
            screen.print(f"{one['label']} is advice: it needs a decoupler's tags.", style="dim")
        if one["problems"]:
            screen.print(f"{one['label']}: {' '.join(one['problems'])}", style="dim")
