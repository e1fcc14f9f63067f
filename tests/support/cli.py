"""The `droopline` command in this process, for speed."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from unittest import mock

import pytest

from droopline_cli.main import main


def droopline(*arguments):
    """The exit code, standard output and standard error."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["droopline", *map(str, arguments)]),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return ended.value.code, out.getvalue(), err.getvalue()


def document(*arguments):
    """What the command prints with --json."""
    code, out, err = droopline(*arguments, "--json")
    assert code == 0, err
    return json.loads(out)


def refusal(*arguments):
    """The message with which the command exits 2."""
    code, out, err = droopline(*arguments)
    assert (code, out) == (2, ""), err
    return err
