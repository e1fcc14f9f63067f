from functools import cache

import pytest
import typer.main

_get_command = cache(typer.main.get_command)


@pytest.fixture(autouse=True)
def _commands_built_once(monkeypatch):
    """Typer builds every command on each call, which takes longer than reading a small file."""
    monkeypatch.setattr(typer.main, "get_command", _get_command)
