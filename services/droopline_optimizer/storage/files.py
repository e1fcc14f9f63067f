"""Small files that a kill must never leave half written. This loads no numerical library."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from droopline.errors import InputError, Problem


def write_whole(path: Path, text: str, mode: int = 0o600, owned_like: Path | None = None) -> None:
    """Replace a file in one step, by default with one that only its owner can read."""
    draft = path.with_name(f"{path.name}.new")
    draft.unlink(missing_ok=True)
    draft.touch(mode, exist_ok=False)
    with draft.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    if owned_like and os.name == "posix" and os.geteuid() == 0:
        os.chown(draft, owned_like.stat().st_uid, owned_like.stat().st_gid)
    draft.replace(path)


@contextmanager
def writing(path: Path, cure: str, place: str = "") -> Iterator[None]:
    """Turn an OSError into the InputError that names this path."""
    try:
        yield
    except OSError as error:
        fault = f"it cannot be written ({error.strerror})"
        raise InputError(Problem(str(path), place, fault, cure)) from None
