"""Commands that need no plant: fit, design and diagnose."""

import re
from pathlib import Path
from typing import Annotated, Literal

import typer

from ...tuning.errors import InputError
from .common import (
    SITE_FILE,
    Aim,
    Config,
    ControllerType,
    Json,
    Ms,
    OwnSettings,
    RuleName,
    console,
    open_site,
    print_json,
)
from .reporting import MapLoop, ReportFile, watched_loop


def _text(metavar: str, help: str, *names: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(*names, metavar=metavar, help=help)
    return option


Time = Annotated[str | None, _text("C", "The time column: its name, or its number from 1.")]
Setpoint = Annotated[str | None, _text("C", "The setpoint column, for a loop in auto.")]
SampleTime = Annotated[float | None, _text("S", "Time between rows, with no time column.")]
TimeUnit = Annotated[str | None, _text("ms|s|min|h", "Of the time column or --sample-time.")]
DateOrder = Annotated[str | None, _text("dmy|mdy|ymd", "Where the dates leave it open.")]
Timezone = Annotated[str | None, _text("ZONE", "Of local times, such as Europe/Oslo.")]
Decimal = Annotated[str | None, _text(".|,", "The decimal mark, where the file leaves it open.")]
Encoding = Annotated[str | None, _text("NAME", "The code page, such as cp1252.")]
Sheet = Annotated[str | None, _text("NAME", "The sheet of a workbook.")]
PvSpan = Annotated[float | None, _text("X", "PV's span, to give the gain in percent of span.")]


def fit(
    file: Annotated[
        Path, typer.Argument(metavar="FILE|ID", help="A trend file, or a recording's id.")
    ],
    time: Time = None,
    input: Annotated[list[str] | None, _text("C", "The controller's output. May repeat.")] = None,
    output: Annotated[list[str] | None, _text("C", "The PV. May repeat.")] = None,
    setpoint: Setpoint = None,
    sample_time: SampleTime = None,
    time_unit: TimeUnit = None,
    initial_input: Annotated[float | None, _text("U", "The steady input before row 1.")] = None,
    structure: Annotated[str | None, _text("NAME", "Force one, such as first-order.")] = None,
    order: Annotated[int | None, _text("N", "Force the number of equal lags.")] = None,
    fix: Annotated[list[str] | None, _text("NAME=X", "Hold a parameter: delay=12.")] = None,
    include: Annotated[list[str] | None, _text("FROM:TO", "Use only these seconds.")] = None,
    exclude: Annotated[list[str] | None, _text("FROM:TO", "Leave these seconds out.")] = None,
    pv_span: PvSpan = None,
    out_span: Annotated[float, _text("X", "The output's span, for that and --report.")] = 100.0,
    date_order: DateOrder = None,
    timezone: Timezone = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    report: ReportFile = None,
    config: Config = SITE_FILE,
    as_json: Json = False,
) -> None:
    """Fit a model to a trend file. With --json, it prints a model file."""
    from ...connectors.trends import TrendOptions
    from ...tuning.identify import Fit, FitOptions
    from ..offline import fitting
    from .views.offline import show_fit

    if not 0 < out_span < float("inf"):
        raise InputError(f"--out-span is {out_span:g}. Give a number above zero.")
    options = FitOptions(
        structure=structure,
        order=order,
        fixed=dict(_assignment("--fix", text, "delay=12") for text in fix or ()),
        include=tuple(map(_range, include or ())),
        exclude=tuple(map(_range, exclude or ())),
        initial_input=initial_input,
    )
    if re.fullmatch(r"R-[0-9a-f]+", str(file)) and not file.exists():
        from ..journal import Journal

        with Journal(open_site(config).state_dir) as journal:
            signals = fitting.from_recording(journal, str(file))
    else:
        reading = (time, sample_time, time_unit, date_order, timezone, decimal, encoding, sheet)
        signals = fitting.from_file(
            file, input or (), output or (), setpoint, TrendOptions(*reading)
        )
    fitted = fitting.fit_signals(signals, options)
    document = fitted.to_dict()
    if pv_span is not None:
        if not isinstance(fitted.fit, Fit):
            raise InputError("--pv-span is for one input and one output.")
        document["gain_percent"] = vars(fitted.fit.gain_in_percent(pv_span, out_span))
    if report:
        from ..reports import fit_report, save_report

        save_report(report, fit_report(fitted, file.name, out_span))
    if as_json:
        print_json(document)
    else:
        show_fit(console(), fitted, document)
        _say_written(report)


def design(
    models: Annotated[
        list[Path],
        typer.Argument(metavar="MODEL.json...", help="Several are one loop's operating points."),
    ],
    rule: RuleName = None,
    kind: ControllerType = None,
    lambda_: Annotated[float | None, _text("S", "Closed-loop time constant.", "--lambda")] = None,
    lambda_factor: Annotated[float | None, _text("X", "Lambda over the lag or delay.")] = None,
    max_error: Annotated[float | None, _text("X", "Lambda from a level's largest error.")] = None,
    gm: Annotated[float | None, _text("X", "Gain margin, for sgm.")] = None,
    pm: Annotated[float | None, _text("DEG", "Phase margin, for spm.")] = None,
    ms: Ms = None,
    mt: Annotated[float | None, _text("X", "Limit on Mt, for optimal.")] = None,
    noise_gain: Annotated[float | None, _text("X", "Limit on noise gain, for optimal.")] = None,
    curvature: Annotated[bool | None, typer.Option(help="For the optimal PID.")] = None,
    alpha: Annotated[float | None, _text("X", "Robustness, for ndt-2dof.")] = None,
    aim: Aim = None,
    level_band: Annotated[float | None, _text("X", "For smooth: how far PV may stray.")] = None,
    load_step: Annotated[float | None, _text("X", "For smooth: the load to absorb.")] = None,
    max_output_noise: Annotated[
        float | None, _text("X", "Limit on the output's standard deviation from noise.")
    ] = None,
    filter_ratio: Annotated[float, _text("N", "The derivative filter is Td/N.")] = 10.0,
    scan_time: Annotated[float, _text("S", "How often the block runs.")] = 0.0,
    current: Annotated[
        list[str] | None, _text("KC,TI[,TD]", "The settings that run now, to compare with.")
    ] = None,
    settings: OwnSettings = None,
    at: Annotated[list[float] | None, _text("X", "Each model's operating point.")] = None,
    minimise: Annotated[
        str | None,
        _text("NAME", "On the Pareto front: load_iae, setpoint_iae, ms, mt or total_variation."),
    ] = None,
    limit: Annotated[
        list[str] | None, _text("NAME=X", "An upper limit on one of those. May repeat.")
    ] = None,
    report: ReportFile = None,
    map_loop: MapLoop = None,
    as_json: Json = False,
) -> None:
    """Settings for a model: a rule's textbook result, or a comparison and a recommendation."""
    from ...connectors.model_files import read_model
    from ...tuning.design import Requirements
    from ...tuning.models import Block
    from ...tuning.rules import Knobs
    from ..offline.designing import Question, advise
    from ..proposals.wishes import parse_settings
    from .views.offline import show_advice

    limits = dict(_assignment("--limit", text, "mt=1.2") for text in limit or ())
    ms = limits.get("ms", ms)
    if not (filter_ratio > 0 and 0 <= scan_time < float("inf")):
        raise InputError("Give a --filter-ratio above zero, and a --scan-time of zero or more.")
    needs = Requirements(
        type=kind,
        ms=Requirements.ms if ms is None else ms,
        block=Block(filter_ratio=filter_ratio, scan_time=scan_time),
        max_output_noise=max_output_noise,
        aim=aim or "load",
        level_band=level_band,
        load_step=load_step,
    )
    knobs = Knobs(lambda_, lambda_factor, max_error, gm, pm, ms, mt, noise_gain, alpha, curvature)
    now, own = (tuple(map(parse_settings, texts or ())) for texts in (current, settings))
    question = Question(needs, rule, knobs, now, own, minimise, limits)
    files = [read_model(path) for path in models]
    watched = watched_loop(map_loop, len(files[0].plant))
    advice = advise(files, question, at or ())
    if report:
        from ..reports import design_report, save_report

        save_report(report, design_report(advice, needs, [path.name for path in models], watched))
    if as_json:
        print_json(advice.to_dict())
    else:
        show_advice(console(), advice)
        _say_written(report)


def diagnose(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A trend of routine operation.")],
    time: Time = None,
    input: Annotated[str | None, _text("C", "The controller's output.")] = None,
    output: Annotated[str | None, _text("C", "The PV.")] = None,
    setpoint: Setpoint = None,
    mode: Annotated[str | None, _text("C", "The mode: words, or 0 for manual.")] = None,
    kind: Annotated[
        Literal["integrating", "self-regulating"] | None,
        typer.Option("--process", help="Where you know it."),
    ] = None,
    delay: Annotated[float | None, _text("S", "The dead time, for the Harris index.")] = None,
    out_range: Annotated[str | None, _text("LOW:HIGH", "The output's limits.")] = None,
    sample_time: SampleTime = None,
    time_unit: TimeUnit = None,
    date_order: DateOrder = None,
    timezone: Timezone = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    as_json: Json = False,
) -> None:
    """Judge a loop's health from its trend: oscillation, stiction, saturation and more."""
    from ...connectors.trends import TrendOptions, read_trend
    from ...tuning import health
    from .views.offline import show_health

    reading = (time, sample_time, time_unit, date_order, timezone, decimal, encoding, sheet)
    columns = {"input": input, "output": output, "setpoint": setpoint}
    columns |= {"mode": mode} if mode else {}
    trend = read_trend(file, columns, TrendOptions(*reading), optional=("setpoint",))
    found = health.diagnose(
        trend.t,
        trend.signals["output"],
        trend.signals["input"],
        trend.signals.get("setpoint"),
        manual=trend.signals["mode"] == 0 if mode else None,
        out_range=_range(out_range) if out_range else None,
        delay=delay,
        integrating=kind == "integrating" if kind else None,
    )
    if as_json:
        print_json(found.to_dict() | {"notes": trend.notes})
    else:
        show_health(console(), trend, found)


def _say_written(report: Path | None) -> None:
    if report:
        console().print(f"Wrote {report}.")


def _assignment(option: str, text: str, example: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise InputError(f"{option} {text} is not NAME=NUMBER, such as {example}.") from None


def _range(text: str) -> tuple[float, float]:
    try:
        low, high = text.split(":")
        return float(low or 0), float(high or "inf")
    except ValueError:
        raise InputError(f"{text!r} is not a range. Give two numbers, such as 120:900.") from None
