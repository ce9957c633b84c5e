"""Results that show themselves in a notebook's cell."""

import html
from pathlib import Path

from ._options import StrPath


class Plan(str):
    """The text of `explain`. In a notebook, each of its plans folds."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        plans = [html.escape(plan).partition("\n") for plan in self.strip().split("\n\n")]
        state = " open" if len(plans) <= 4 else ""
        return "".join(
            f"<details{state}><summary><b>{title}</b></summary><pre>{body}</pre></details>" for title, _, body in plans
        )


class Page:
    """A drawing or a report: one HTML page that loads nothing."""

    def __init__(self, text: str, height: int) -> None:
        self.html = text
        self._height = height

    def save(self, path: StrPath) -> None:
        """Writes the page to a file."""
        Path(path).write_text(self.html, encoding="utf-8")

    def __repr__(self) -> str:
        return "<table2graph.Page: a notebook shows it, and save(path) writes it>"

    def _repr_html_(self) -> str:
        # The frame keeps the page's script and styles apart from the notebook's.
        return (
            f'<iframe sandbox="allow-scripts" style="width: 100%; height: {self._height}px; border: 0"'
            f' title="Graph" srcdoc="{html.escape(self.html)}"></iframe>'
        )
