"""The file of named tokens. It holds their hashes, and never a token itself."""

import hashlib
import json
import logging
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from filelock import FileLock
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from droopline.errors import InputError, Problem, suggest
from droopline_optimizer.storage.files import write_whole, writing

log = logging.getLogger(__name__)

VERSION = 1
DEFAULT_NAME = "default"
"""The name of the single token that DROOPLINE_TOKEN, --token-file or the data folder gives."""
Access = Literal["read", "write"]
_NAME = r"^[A-Za-z0-9][A-Za-z0-9._@-]{0,63}$"
_RESTORE = "Restore a copy of it, or delete it and add the tokens again with `droopline tokens add`"


class NamedToken(BaseModel):
    """A revoked token stays in the file, so that a name in the audit record has one meaning."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str = Field(pattern=_NAME)
    access: Access
    sha256: str = Field(pattern="^[0-9a-f]{64}$")
    created: AwareDatetime
    revoked: AwareDatetime | None = None


class _TokensFile(BaseModel):
    version: Literal[1]
    tokens: list[NamedToken]


def read_tokens(path: Path) -> list[NamedToken]:
    """Every token in the file, and none if there is no file. Raises InputError."""
    try:
        document = json.loads(path.read_bytes())
        version = document.get("version") if isinstance(document, dict) else None
        if isinstance(version, int) and version > VERSION:
            fault = f"it has version {version}, and this Droopline reads up to {VERSION}"
            raise InputError(Problem(str(path), "", fault, "Upgrade Droopline"))
        return _TokensFile.model_validate(document).tokens
    except FileNotFoundError:
        return []
    except OSError as error:
        fault = f"it cannot be read ({error.strerror})"
        problem = Problem(str(path), "", fault, "Let the optimizer's user read it")
    except ValidationError as error:
        first = error.errors()[0]
        problem = Problem(str(path), ".".join(map(str, first["loc"])), first["msg"], _RESTORE)
    except (ValueError, RecursionError) as error:
        problem = Problem(str(path), "", f"it is not JSON ({error})", _RESTORE)
    raise InputError(problem)


def add_token(path: Path, name: str, access: Access) -> str:
    """Make a token, and return it: it cannot be had again. Raises InputError."""
    if not re.fullmatch(_NAME, name):
        cure = "Use up to 64 letters, digits and . _ @ -, with a letter or digit first"
        raise InputError(Problem("", "NAME", f"{name!r} cannot name a token", cure))
    secret = secrets.token_urlsafe(32)
    with _editing(path) as tokens:
        if name.lower() in (DEFAULT_NAME, *(token.name.lower() for token in tokens)):
            fault = f"the name {name!r} is taken"
            raise InputError(Problem(str(path), "", fault, "Choose one that was never used"))
        digest = _digest(secret.encode())
        tokens.append(NamedToken(name=name, access=access, sha256=digest, created=_now()))
    return secret


def revoke_token(path: Path, name: str) -> None:
    """End a token. Raises InputError."""
    if name == DEFAULT_NAME:
        cure = "Replace it in DROOPLINE_TOKEN or in its own file, and restart the optimizer"
        raise InputError(Problem(str(path), "", "the default token is not kept here", cure))
    if name not in (names := [token.name for token in read_tokens(path)]):
        cure = suggest(name, names) if names else "Give the optimizer's --data-dir"
        raise InputError(Problem(str(path), "", f"no token is named {name!r}", cure))
    with _editing(path) as tokens:
        for at, token in enumerate(tokens):
            if token.name == name and not token.revoked:
                tokens[at] = token.model_copy(update={"revoked": _now()})


class AcceptedTokens:
    """The default token and the file's, which is read again whenever it has changed."""

    def __init__(self, default: str, path: Path) -> None:
        """Raises InputError if the file cannot be used."""
        self._path = path
        digest = _digest(default.encode())
        self._default = NamedToken(name=DEFAULT_NAME, access="write", sha256=digest, created=_now())
        self._stamp = _stamp(path)
        self._accept(read_tokens(path))

    def find(self, offered: bytes) -> NamedToken | None:
        """The token that this is, unless it is unknown or revoked."""
        if (stamp := _stamp(self._path)) != self._stamp:
            self._stamp = stamp
            try:
                self._accept(read_tokens(self._path))
            except InputError as error:  # The edit that broke it may have been a revocation.
                log.error("only the default token is accepted", extra={"fault": error})
                self._accept([])
        # The time that this look-up takes can tell only of a hash, which gives no token away.
        return self._by_digest.get(_digest(offered)) if offered else None

    def _accept(self, tokens: list[NamedToken]) -> None:
        self._by_digest = {one.sha256: one for one in (*tokens, self._default) if not one.revoked}


def _digest(secret: bytes) -> str:
    """A fast hash with no salt is enough for 256 random bits."""
    return hashlib.sha256(secret).hexdigest()


def _now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_ctime_ns


@contextmanager
def _editing(path: Path) -> Iterator[list[NamedToken]]:
    """The tokens, to change in place. One command edits at a time, and a kill changes nothing."""
    with writing(path, "Run this as its folder's owner"):
        path.parent.mkdir(parents=True, exist_ok=True)
        # Open to all, since the folder's owner must be able to take a lock that sudo made.
        with FileLock(f"{path}.lock", mode=0o666):
            tokens = read_tokens(path)
            yield tokens
            text = _TokensFile(version=1, tokens=tokens).model_dump_json(indent=2)
            # Under sudo, the optimizer's user must still be able to read it.
            write_whole(path, f"{text}\n", owned_like=path if path.exists() else path.parent)
            if os.name == "posix":  # Windows cannot open a folder.
                folder = os.open(path.parent, os.O_RDONLY)
                try:
                    os.fsync(folder)
                finally:
                    os.close(folder)
