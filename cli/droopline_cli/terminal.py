"""The console for tables and notes, on which users' names stay text."""

from typing import Any

from rich.console import Console
from rich.text import Text

from droopline.errors import printable


class PlainConsole(Console):
    """Takes nothing in a string for markup, an emoji or a command to the terminal."""

    def __init__(self, *, stderr: bool = False) -> None:
        super().__init__(stderr=stderr, markup=False, emoji=False, highlight=False)

    def render_str(self, text: str, **options: Any) -> Text:
        return super().render_str(printable(text), **options)
