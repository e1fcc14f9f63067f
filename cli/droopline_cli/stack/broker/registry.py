"""The stored accounts, and the password file and access list that Mosquitto reads."""

import fcntl
import hashlib
import json
import secrets
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from droopline.errors import InputError, Problem
from droopline_cli.stack.accounts import Account
from droopline_optimizer.storage.files import write_whole
from droopline_proto.topics import PREFIX

VERSION = 1
PASSWORD_FILE = "passwords"
ACL_FILE = "acl"


@dataclass
class Registry:
    """Accounts with their password hashes.

    An issued account hides the stack's own of the same username until it is revoked, so a battery
    never has two agents that can both connect.
    """

    hashes: dict[Account, str]

    def add(self, account: Account, password: str) -> None:
        if account.holder != "stack":
            self.revoke(account.username)
        self.hashes[account] = _hash(password)
        if account.session:
            self.add(account.session, password)

    def revoke(self, username: str) -> None:
        """Remove the issued account of this name, if there is one."""
        for account in self.in_force():
            if account.username == username and account.holder != "stack":
                del self.hashes[account]
                if account.session:
                    self.revoke(account.session.username)

    def in_force(self) -> list[Account]:
        """The accounts that can connect."""
        issued_last = sorted(self.hashes, key=lambda account: account.holder != "stack")
        return list({account.username: account for account in issued_last}.values())


@contextmanager
def open_registry(folder: Path) -> Iterator[Registry]:
    """The registry in `folder`, locked. On leaving, it is saved with Mosquitto's two files."""
    path = folder / "accounts.json"
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        registry = Registry(_read(path) if path.exists() else {})
        yield registry
        rows = [asdict(account) | {"hash": hashed} for account, hashed in registry.hashes.items()]
        write_whole(path, json.dumps({"version": VERSION, "accounts": rows}))
        accounts = registry.in_force()
        lines = (f"{account.username}:{registry.hashes[account]}\n" for account in accounts)
        write_whole(folder / PASSWORD_FILE, "".join(lines))
        in_field = sorted({account.feeder for account in accounts if account.holder == "field"})
        access = (_access_list(account, in_field) for account in accounts)
        write_whole(folder / ACL_FILE, "".join(access))


def new_secret() -> str:
    """192 random bits, as text that is safe in a URL and never looks like a flag."""
    return secrets.token_hex(24)


def _read(path: Path) -> dict[Account, str]:
    document = json.loads(path.read_text(encoding="utf-8"))
    if document["version"] > VERSION:
        fault = f"it has version {document['version']}, and this release reads up to {VERSION}"
        raise InputError(Problem(str(path), "", fault, "Use a newer Droopline"))
    rows = document["accounts"]
    return {Account(r["role"], r["holder"], r["name"], r["feeder"]): r["hash"] for r in rows}


def _hash(password: str) -> str:
    """As `mosquitto_passwd` writes it. Few rounds will do, since no password is guessable."""
    rounds, salt = 101, secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, rounds)
    return f"$7${rounds}${b64encode(salt).decode()}${b64encode(digest).decode()}"


def _access_list(account: Account, field_feeders: list[str]) -> str:
    reads = "".join(f"topic read {name}\n" for name in account.reads)
    writes = "".join(f"topic write {name}\n" for name in account.writes)
    # Its readings and its clock would reach real inverters by way of the optimizer's plans.
    closed = field_feeders if account.role == "simulator" else []
    denials = "".join(f"topic deny {PREFIX}/{feeder}/#\n" for feeder in closed)
    return f"user {account.username}\n{denials}{reads}{writes}\n"
