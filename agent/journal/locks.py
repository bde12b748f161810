"""One process at a time holds a loop. The system frees a lock when its process dies."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ...tuning.errors import InputError, Refusal


class Busy(Refusal):
    """Another test or approval holds the loop."""


@contextmanager
def hold(state_dir: Path, names: Iterable[str]) -> Iterator[None]:
    """Hold all of `names`, or raise Busy at once."""
    with ExitStack() as stack:
        for name in names:
            # Hashed, since a loop's name may not be a legal file name.
            path = state_dir / "locks" / hashlib.sha256(name.encode()).hexdigest()[:24]
            try:
                stack.enter_context(FileLock(path, timeout=0))
            except Timeout:
                raise Busy(
                    f"{name} is held by a test or an approval that is still running, on it or on "
                    f"its group. Wait for that, or end it with `loopwright abort {name}`."
                ) from None
            except OSError as error:
                raise InputError(f"Cannot lock {path}: {error}. Check state_dir.") from None
        yield
