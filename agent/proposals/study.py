"""From a consent to a proposal's evidence: a look at the loop, the tests, and their models."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ...config.schema import Site
from ...tuning.errors import InputError, Refusal
from ..experiments import loads, responses
from ..experiments.adaptive import adaptive_bump
from ..experiments.briefing import Briefing, brief
from ..experiments.choice import Choice, after_looking, without_looking
from ..experiments.evidence import conclude
from ..experiments.multisine import multisine
from ..experiments.runner import Result, require_ready, run_experiment
from ..experiments.survey import NO_SURVEY, Past, Survey, length, look
from ..experiments.table import EXPERIMENTS, REPEATING
from ..journal import Journal
from ..plant.audit import verify
from ..plant.door import require_writable
from ..plant.progress import Supervisor
from ..plant.station import Sample, Station, differences
from ..plant.target import Target
from . import cascades, decouplers, outer_loop
from .beyond_pid import at_points
from .drafting import Basis

FRESH = 600.0  # real seconds for which the look behind a briefing serves its test too


@dataclass
class Study:
    """One briefing, or one consent's tests. `stations` gives a target's, with its bystanders."""

    site: Site
    journal: Journal
    supervisor: Supervisor
    stations: Callable[[Target], Station]
    past: Past | None = None

    def __post_init__(self) -> None:
        self.recordings: list[str] = []
        self._asked_before: dict[str, Any] = {}

    async def brief(self, target: Target, asked: str) -> Briefing:
        require_writable(target)
        without_looking(asked, target)
        tests = [(one, await one.first_sample()) for one in await self._tests(target)]
        choice = without_looking(asked, target, tests[0][1])
        if choice is None:
            choice = after_looking(*tests[0], await self._survey(*tests[0], wait=False))
        for station, sample in tests:
            require_ready(station, sample, choice.experiment)
        return brief(target.name, choice, tests)

    async def run(self, target: Target, asked: str, by: str) -> Basis:
        """Test with the consent of `by`. Raises Refusal or NeedsPerson."""
        self._asked_before = {name: self.journal.recall("abort", name) for name in target.locks}
        done: list[tuple[Station, Survey, Result]] = []
        for station in await self._tests(target):
            first = await station.first_sample()
            if known := without_looking(asked, target, first):
                require_ready(station, first, known.experiment)
            survey = await self._survey(station, first)
            choice = known or after_looking(station, first, survey)
            experiment = choice.experiment
            if choice.name in REPEATING:
                plan = partial(multisine, moves=experiment.moves, usual=survey)
                if target.is_cascade:
                    outer = [one.name for one in station.target.outer if one in target.loops]
                    lines = cascades.seen_from_inside(station.target, done[-1][2]) if done else None
                    plan = partial(plan, known=lines, outer=outer[0] if outer else "")
                elif (
                    target.outer
                    and not target.profiles[target.name].to_ideal(first[target.name]).ki
                ):
                    # Losing its offset will change it much, so the outer loop matters most.
                    plan = partial(plan, outer=target.outer[0].name)
                experiment = replace(experiment, plan=plan)
            elif choice.adaptive:
                experiment = replace(experiment, plan=partial(adaptive_bump, usual=survey))
            if reason := self._stop():
                raise Refusal(f"Not started. {reason}")
            typical = partial(survey.is_typical, station.target)
            result = await run_experiment(
                station, self.journal, self.supervisor, choice.name, experiment, by, typical
            )
            self.recordings.append(result.id)
            done.append((station, survey, result))
            if choice.adaptive and responses.stretches_in(result.notes):
                choice = Choice("manual-multisine", "PV wandered too much for a bump.")
            own = result.recording.out - loads.from_feedforward(station.target, result)
            seen = result.found, result.recording._replace(out=own)
            in_auto = experiment.moves == "sp"
            try:
                await verify(station, self.journal, self.supervisor, *seen, in_auto=in_auto)
            except Refusal as error:
                raise self.without_proposal(target, error) from None
        try:
            if target.is_cascade:
                basis = await self._weigh_cascade(target, done, by)
            else:
                basis = await self._weigh(*done[0], choice.name, by)
        except (Refusal, InputError) as error:
            raise self.without_proposal(target, error) from None
        return replace(basis, experiment=choice.name, experiment_reason=choice.reason)

    def without_proposal(self, target: Target, error: Exception) -> Refusal:
        self.journal.note(target.name, "no proposal", work=self.recordings[-1], message=str(error))
        return Refusal(f"{error} The test is kept as recording {' and '.join(self.recordings)}.")

    async def _tests(self, target: Target) -> list[Station]:
        """A cascade's loops are tested from the inside out, but only those that may be opened."""
        if not target.is_cascade:
            return [self.stations(target)]
        members = [Target.named(self.site, loop.name) for loop in reversed(target.loops)]
        alone = [one for one in members[:-1] if cascades.may_test_alone(one)]
        outermost = members[-1]
        if len(alone) < len(members) - 1:  # its test must then be quick enough for the others
            quick = outermost.loops[0].model_copy(update={"sample_time": target.sample_time})
            outermost = replace(outermost, loops=(quick,))
        stations = [self.stations(one) for one in (*alone, outermost)]
        # If the last test could not start, the earlier ones would move the plant for nothing.
        last = stations[-1]
        require_ready(last, await last.first_sample(), Choice("multisine").experiment)
        return stations

    def _stop(self) -> str:
        """Before a test starts there is no work in the journal for `abort` to mark."""
        for name, before in self._asked_before.items():
            if (asked := self.journal.recall("abort", name)) != before:
                return f"Aborted by {asked['by']}."
        return self.supervisor.stop_reason

    async def _survey(self, station: Station, first: Sample, *, wait: bool = True) -> Survey:
        """The history or the last look if they will do, or else a new look."""
        target, now = station.target, station.clock.wall()
        if self.past:
            survey = await self.past(target, length(target))
            if not wait or (len(survey.t) and survey.t[-1] - survey.t[0] >= 0.9 * length(target)):
                return survey
        state = {"modes": first.modes, "fingerprint": target.fingerprint}
        last = self.journal.recall("look", target.name)
        if (
            wait
            and last
            and last["state"] == state
            and 0 <= now - last["time"] <= FRESH
            and not differences(last["native"], first.values)
        ):
            self.journal.remember("look", target.name, None)
            return Survey.from_dict(last["survey"])
        survey = await look(station, first, self._stop, self.supervisor)
        if not wait and survey is not NO_SURVEY:
            seen = {"time": station.clock.wall(), "state": state, "native": station.native(first)}
            self.journal.remember("look", target.name, seen | {"survey": survey.to_dict()})
        return survey

    async def _weigh(
        self, station: Station, survey: Survey, result: Result, experiment: str, by: str
    ) -> Basis:
        target, rooms, recording = station.target, result.rooms, result.recording
        compute, notes, tested = station.clock.compute, result.notes, None
        baselines = {name: survey.baseline(name) for name in target.profiles}
        moves, ahead = EXPERIMENTS[experiment].moves, loads.from_feedforward(target, result)
        paths = await loads.separate(station, result, moves, self._stop, self.supervisor)
        if experiment in REPEATING:
            stretches = responses.stretches_in(notes)
            tested = responses.Tested(rooms[0], recording, stretches, moves, paths.effect, ahead)
            found = await compute(partial(responses.conclude, tested))
            fit, fitted = found.fit, [found.fitted.tolist()]
            fit["warnings"] += [vars(responses.CUT_SHORT)] * ("crowded" in notes)
            # Out of cascade, the test did not see what the outer loop asks of this one.
            if rooms[0].mode != "cascade":
                baselines[target.name] = found.baseline or baselines[target.name]
        else:
            if target.decoupler:
                decoupler = decouplers.from_native(target.decoupler, result.found[target.name])
                recording = decouplers.at_actuators(decoupler, recording)
                rooms = tuple(replace(room, sign=0) for room in rooms)  # no actuator is one loop's
            work = partial(conclude, experiment, rooms, recording, notes, paths, ahead)
            evidence = await compute(partial(work, appraisal=result.appraisal))
            fit, notes = evidence.fit.to_dict() | at_points(evidence), evidence.notes
            fitted = evidence.fit.fitted.reshape(len(recording.t), -1).T.tolist()
        basis = Basis.of(station, result.found, by, fit | paths.to_dict())
        basis = outer_loop.added(basis, self.journal, result.found, tested, result.others)
        return replace(
            basis,
            recording=result.id,
            fitted=fitted,
            notes=notes,
            baselines={name: one.to_dict() for name, one in baselines.items() if one},
        )

    async def _weigh_cascade(
        self, target: Target, done: list[tuple[Station, Survey, Result]], by: str
    ) -> Basis:
        station = self.stations(target)
        now, results = await station.first_sample(), [result for *_, result in done]
        if any(differences(station.native(result.found), now.values) for result in results):
            raise Refusal(f"Somebody changed {target.name}'s settings between its tests.")
        surveys = [survey for _, survey, _ in done]
        native = station.native(now)
        fit, baselines = await station.clock.compute(
            partial(cascades.conclude, target, native, results, surveys)
        )
        return replace(Basis.of(station, now, by, fit), baselines=baselines)
