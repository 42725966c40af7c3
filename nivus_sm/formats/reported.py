"""Results that say what they hold once, and are printed and shown from that."""

from abc import abstractmethod

from nivus_sm.formats.as_html import for_notebook
from nivus_sm.formats.as_text import printout
from nivus_sm.formats.report import Report


class Reported:
    """A result whose printout, HTML and files are all renderings of its one report."""

    @abstractmethod
    def _report(self) -> Report:
        """What it holds."""

    def __repr__(self) -> str:
        return printout(self._report())

    def _repr_html_(self) -> str:
        return for_notebook(self._report())
