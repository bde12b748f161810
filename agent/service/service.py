"""The service, as its faces see it."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from typing import Self

from ...config.schema.service import Schedule
from ...tuning.errors import InputError, LoopwrightError, NeedsPerson, Refusal
from ..journal import Proposal
from ..journal.locks import Busy, hold
from ..journal.people import person
from ..offline.fitting import Fitted
from ..plant.progress import Supervisor
from ..plant.target import Target, cascade_name
from ..proposals.preferences import Preferences
from ..tuner import USUAL, Tuner
from .benefit import REFRESH_SECONDS, AreaBenefit, Ledger
from .board import Board
from .changes import SettingsWatch
from .checkup import Checkup
from .coupling import suggest_neighbours
from .history_models import fit_range
from .metrics import metrics_text
from .notices import Notices
from .periodic import PeriodicTasks, attempt
from .polling import make_batches
from .recorder import SAVE_SECONDS, Recorder
from .recovery import Recovery
from .runs import Runs
from .status import Activity, LoopStatus, Outcome, Standing, Summary, Trend
from .timetable import Timetable
from .webhook import Webhook

_LOCK = "\0service"  # no loop can have this name
_JOURNAL_SECONDS = 1.0  # between looks at what other processes have done
_TIMETABLE_SECONDS = 30.0
_FIRST_CHECK_SAMPLES = 120
_RANKING_SHARE = 0.1  # of the event loop's time, however many screens show the overview


class Service:
    """Watches one site. Use it in `async with`, inside its tuner's, and on that event loop only.

    Entering puts interrupted work right and starts polling. Leaving restores every running test,
    and waits for that. Methods raise InputError, Refusal or NeedsPerson, as the tuner's do.
    """

    def __init__(self, tuner: Tuner) -> None:
        self.tuner, site = tuner, tuner.site
        targets = self._targets = {n: Target.named(site, n) for n in (*site.loops, *site.groups)}
        self._settings = SettingsWatch(tuner, targets)
        self._recorder = Recorder(tuner, make_batches(tuner, self._settings.see))
        tuner.past = self._recorder.survey
        cascades = [cascade_name(site, name) for name, loop in site.loops.items() if loop.drives]
        worked_on = targets | {name: Target.named(site, name) for name in cascades}
        self._notices = Notices(tuner, worked_on, self._seen_in_auto)
        self._runs = Runs(tuner, worked_on, self._notices.hear)
        self._recovery = Recovery(tuner, worked_on, self._runs)
        self._checkup = Checkup(tuner, targets, self._recorder)
        self._ledger = Ledger(site, tuner.journal, self._recorder.history, tuner.clock)
        parts = self._settings, self._notices, self._checkup, self._runs
        self._board = Board(tuner, targets, self._recorder.batch_of, *parts)
        self._periodic, self._held = PeriodicTasks(tuner.clock), ExitStack()
        self._webhook: Webhook | None = None
        self._expiries: dict[str, float] = {}
        self._ranking: list[Standing] = []
        self._ranked_until = -math.inf

    async def __aenter__(self) -> Self:
        tuner, options = self.tuner, self.tuner.site.service
        try:
            self._held.enter_context(hold(tuner.site.state_dir, [_LOCK]))
        except Busy:
            raise Refusal(
                f"A service is already running on {tuner.site.state_dir}. Use it, or stop it first."
            ) from None
        try:
            self._webhook = Webhook(tuner, options.webhook) if options.webhook else None
            for run in self._recovery.adopt(grace=0.0):
                await run.settled.wait()
            await tuner.clock.wait_on(self._recorder.history.prepare)
            self._notices.refresh()
            self._start_chores()
        except BaseException:
            await self._stop()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        """Raises NeedsPerson if a test could not be restored. It cannot be hurried."""
        stopping, cancelled = asyncio.create_task(self._stop()), None
        while not stopping.done():
            try:
                await asyncio.wait([stopping])
            except asyncio.CancelledError as error:
                cancelled = error
        if alarms := stopping.result():
            raise NeedsPerson(" ".join(alarms))
        if cancelled:
            raise cancelled

    def loops(self, names: Iterable[str] | None = None) -> list[LoopStatus]:
        """Those loops or all, worst first. Thousands at once would hold the guards up."""
        return self._board.statuses(self.tuner.site.loops if names is None else names)

    def ranking(self) -> list[Standing]:
        """Every loop's place, worst first. On a large site it may be a second old."""
        now = self.tuner.clock.now
        if (start := now()) >= self._ranked_until:
            self._ranking = self._board.ranking()
            self._ranked_until = start + min((now() - start) / _RANKING_SHARE, 1.0)
        return self._ranking

    def summary(self) -> Summary:
        return self._board.summary()

    def status(self, name: str) -> LoopStatus:
        """One loop. A group has no status of its own: ask for its members'."""
        return self._board.statuses([self._loop(name).name])[0]

    async def trend(
        self, name: str, start: float | None = None, end: float | None = None, points: int = 1000
    ) -> Trend:
        """A loop's history in at most `points` rows, peaks kept. Default: the last 600 samples."""
        return await self._recorder.trend(self._loop(name).name, start, end, points)

    def activity(self, name: str) -> Activity | None:
        """What is running on a loop or group. A loop shows its group's work too."""
        target = self._target(name)
        found = self._runs.activities().get(self._runs.scope(name))
        return found if found and found.target in target.locks else None

    def last_outcome(self, name: str) -> Outcome | None:
        """How the service's last test, probation or rollback on a loop or group ended."""
        return self._runs.outcomes.get(self._target(name).name)

    async def start_test(
        self, name: str, by: str, experiment: str = "auto", preferences: Preferences = USUAL
    ) -> Activity:
        """Start a test with the consent of `by`, or raise why not. It ends in `last_outcome`."""
        by = person(by)
        preferences.require_possible(self._target(name))
        self._runs.require_free(name)
        await self.tuner.brief(name, experiment)
        return await self._test(name, by, experiment, preferences)

    async def abort(self, name: str, by: str) -> str:
        """Stop what runs on `name`, in any process. Returns how it ended, once it is restored.

        A probation moves nothing, and is always seen out: roll back instead.
        """
        by, scope = person(by), self._runs.scope(self._target(name).name)
        run = self._runs.near(name)  # which stops even if the journal cannot be read
        activity = run.activity if run else self._runs.activities().get(scope)
        if activity is None:
            return f"Nothing is running on {name}."
        if activity.kind == "probation":
            raise Refusal(
                f"{activity.target} is on probation: it is only being watched. To undo its new "
                "settings, roll back."
            )
        if run:
            await run.stop(f"Aborted by {by}.")
        else:

            async def job(supervisor: Supervisor) -> tuple[str, str]:
                return await self.tuner.abort_and_wait(name, by, supervisor), ""

            run = self._runs.start(activity.target, "recovery", by, job)
            await run.settle()
        if isinstance(run.error, NeedsPerson):
            raise run.error
        return run.task.result().message

    async def approve(self, id: str, by: str) -> Proposal:
        """Write a proposal, and return it once read back. Probation goes on in the background."""
        by, journal = person(by), self.tuner.journal
        proposal = journal.proposal(id)
        proposal.require("approved")
        self._runs.require_free(proposal.target)

        async def job(supervisor: Supervisor) -> tuple[str, str]:
            return (await self.tuner.approve(id, by, supervisor)).message, id

        await self._runs.start(proposal.target, "write", by, job).settle()
        self._settings.native |= {name: proposal.new[name] for name in proposal.loops}
        return journal.proposal(id)

    async def rollback(self, name: str, by: str) -> Proposal:
        """Put back what the last approval replaced, and return that approval's proposal."""
        by, rolled = person(by), []
        run = self._runs.near(self._target(name).name)
        if run and run.activity.kind == "probation" and run.activity.target == name:
            await run.stop(f"{by} asked for a rollback.")

        async def job(supervisor: Supervisor) -> tuple[str, str]:
            rolled.append(await self.tuner.rollback(name, by, supervisor))
            return rolled[0].verdict, rolled[0].id

        await self._runs.start(name, "rollback", by, job).settle()
        self._settings.native |= {loop: rolled[0].old[loop] for loop in rolled[0].loops}
        return rolled[0]

    async def fit_range(self, name: str, start: float, end: float) -> Fitted:
        """Fit a model to a loop's history. `signals.t` is in seconds since 1970.

        The model is in the plant's seconds, which a simulator's `speed` makes shorter.
        """
        return await fit_range(self.tuner, self._loop(name), self._recorder, start, end)

    async def check_health(self) -> None:
        """Judge every loop now, without waiting for the next scheduled check."""
        await self._checkup.check(list(self.tuner.site.loops))

    async def benefit(self) -> AreaBenefit:
        """Routine operation before and after each applied change, up to now."""
        await self._recorder.save()
        return await self._ledger.refresh()

    def metrics(self) -> str:
        """Prometheus text, version 0.0.4."""
        return metrics_text(self._board, self._webhook)

    def _start_chores(self) -> None:
        tasks, site = self._periodic, self.tuner.site
        for batch in self._recorder.batches:
            tasks.start(batch.poll())
        tasks.repeat("saving trends", self._recorder.save, SAVE_SECONDS)
        tasks.repeat("reading the journal", self._follow_journal, _JOURNAL_SECONDS)
        if self._webhook:
            tasks.repeat("announcing", self._webhook.announce, _JOURNAL_SECONDS)
        interval = site.service.health_interval
        first = _FIRST_CHECK_SAMPLES * min(batch.period for batch in self._recorder.batches)
        tasks.schedule(
            "checking health", self._checkup.check_in_turn, interval, min(first, interval)
        )
        tasks.schedule("keeping the benefit", self._keep_benefit, REFRESH_SECONDS, REFRESH_SECONDS)
        if site.schedules:
            due = Timetable(self._board, self._scheduled_test).start_due
            tasks.schedule("starting tests", due, _TIMETABLE_SECONDS, _TIMETABLE_SECONDS)

    async def _stop(self) -> list[str]:
        """Returns a sentence for each piece of work that could not be restored."""
        with self._held:
            outcomes, _ = await asyncio.gather(self._runs.stop_all(), self._periodic.end())
            await attempt("saving trends", self._recorder.save)
            if self._webhook:
                await attempt("announcing", self._webhook.announce_last)
            await self.tuner.clock.close()
        return [one.message for one in outcomes if one.status == NeedsPerson.exit_status]

    async def _keep_benefit(self) -> None:
        await self._ledger.refresh()

    async def _follow_journal(self) -> None:
        self._recovery.adopt()
        self._notices.refresh()
        journal, known = self.tuner.journal, self._expiries
        self._expiries = {}
        for id in journal.pending().values():
            expires = self._expiries[id] = known.get(id) or journal.proposal(id).expires
            if expires < self.tuner.clock.wall():
                with suppress(Refusal):  # another process has just decided it
                    journal.move_proposal(id, "stale", "It expired before anybody decided.")
            if id not in known:
                await asyncio.sleep(0)  # a proposal is slow to parse

    async def _test(
        self,
        name: str,
        by: str,
        experiment: str,
        preferences: Preferences,
        deadline: float = math.inf,
    ) -> Activity:
        self._runs.require_free(name)
        if not self._runs.has_room():
            most = self.tuner.site.service.max_tests
            raise Refusal(f"Not started. max_tests allows {most} at once. Wait for one to end.")

        async def job(supervisor: Supervisor) -> tuple[str, str]:
            start = self.tuner.clock.wall()
            try:
                proposal = await self.tuner.tune(name, by, experiment, preferences, supervisor)
            except Refusal as refusal:  # a neighbour may be just what ended it
                if moved := await self._moved_with(name, start, supervisor):
                    raise Refusal(f"{refusal} {moved}") from None
                raise
            keeps = proposal.state == "no change"
            advice = "keeps the current settings" if keeps else "waits for a decision"
            said = f"The test of {name} is done. Proposal {proposal.id} {advice}."
            return f"{said} {await self._moved_with(name, start, supervisor)}".strip(), proposal.id

        run = self._runs.start(name, "test", by, job, deadline)
        await asyncio.sleep(0)  # it now holds the loop, or has found that another process does
        if run.error:
            raise run.error
        return run.activity

    async def _moved_with(self, name: str, start: float, supervisor: Supervisor) -> str:
        tuner, target = self.tuner, self._target(name)
        if supervisor.stop_reason or not tuner.journal.last_time(target.locks, "read back") > start:
            return ""
        with suppress(LoopwrightError):  # it is only advice
            end = tuner.clock.wall()
            return await suggest_neighbours(tuner, self._recorder, target, start, end)
        return ""

    async def _scheduled_test(self, target: Target, schedule: Schedule, deadline: float) -> None:
        await self._test(target.name, schedule.authorized_by, schedule.experiment, USUAL, deadline)

    def _seen_in_auto(self, name: str, since: float) -> bool:
        batch = self._recorder.batch_of[name]
        if batch.age is None or self.tuner.clock.wall() - batch.age - batch.latency <= since:
            return False
        mode = self._targets[name].profiles[name].mode_name(batch.readings(name)[-1].value)
        return mode in ("auto", "cascade")

    def _target(self, name: str) -> Target:
        return self._targets.get(name) or Target.named(self.tuner.site, name)

    def _loop(self, name: str) -> Target:
        target = self._target(name)
        if len(target.loops) > 1:
            raise InputError(f"{name} is a group. Ask for one of {', '.join(target.profiles)}.")
        return target
