"""The errors that users see. Each message names the cause and the way out."""


class LoopwrightError(Exception):
    """The base of every error that Loopwright raises on purpose."""

    exit_status = 3


class InputError(LoopwrightError, ValueError):
    """Bad usage, or a bad site file, trend file or model. Nothing was done."""

    exit_status = 2


class Refusal(LoopwrightError):
    """The work was refused or aborted. The plant is as found, or with its operator."""


class NeedsPerson(LoopwrightError):
    """The plant is not as found and we cannot put it right: somebody must look at it now."""

    exit_status = 4
