"""The accounts that a released stack stored keep their passwords and their rights."""

import json
import shutil

import pytest

from droopline_cli.stack.broker.registry import open_registry
from tests.release.records import RELEASED


def rights(folder):
    blocks = (block.splitlines() for block in (folder / "acl").read_text().split("user ")[1:])
    return {(user, right) for user, *granted in blocks for right in granted if right}


@pytest.mark.parametrize("released", sorted(RELEASED.glob("accounts-*")), ids=lambda f: f.name)
def test_each_account_keeps_its_password_and_its_topics(released, tmp_path):
    shutil.copy(released / "accounts.json", tmp_path)
    with open_registry(tmp_path):
        pass
    was, now = (json.loads((at / "accounts.json").read_text()) for at in (released, tmp_path))
    for old, new in zip(was["accounts"], now["accounts"], strict=True):
        assert old.items() <= new.items()
    was, now = (set((at / "passwords").read_text().split()) for at in (released, tmp_path))
    assert was == now
    assert rights(released)
    assert rights(released) <= rights(tmp_path)
