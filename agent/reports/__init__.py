"""Reports: the case for a change of settings, as one HTML file that opens offline and prints.

A `Case` gathers the evidence, `figures` draws it, the modules of `sections` word it, and `page`
makes the file. Everything here is blocking arithmetic, so keep it off the guards' event loop.
"""

from .documents import design_report, fit_report, proposal_report
from .page import save_report

__all__ = ["design_report", "fit_report", "proposal_report", "save_report"]
