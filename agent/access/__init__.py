"""Who may do what: accounts, their roles, sessions, and slowed-down guessing."""

from .accounts import Account, Accounts, Denied, Role, Unknown
from .sessions import Session, Sessions
from .throttle import Throttled

__all__ = ["Account", "Accounts", "Denied", "Role", "Session", "Sessions", "Throttled", "Unknown"]
