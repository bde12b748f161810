"""The durable record of everything asked, decided and written."""

from .database import JournalError
from .records import Event, Held, Proposal, ProposalState, RecordingInfo, Values, Work
from .store import Journal

__all__ = [
    "Event",
    "Held",
    "Journal",
    "JournalError",
    "Proposal",
    "ProposalState",
    "RecordingInfo",
    "Values",
    "Work",
]
