"""The bearer token that every write needs."""

import logging
import secrets
from pathlib import Path

from droopline_optimizer.storage.files import write_whole, writing
from droopline_runtime.mqtt.broker import read_secret

log = logging.getLogger(__name__)

VARIABLE = "DROOPLINE_TOKEN"


def kept_token(data_dir: Path) -> str:
    """The token in the data folder, made on first use and readable by its owner alone."""
    path = data_dir / "token"
    if not path.exists():
        with writing(path, f"Give --data-dir a writable folder, or set {VARIABLE}"):
            data_dir.mkdir(parents=True, exist_ok=True)
            write_whole(path, f"{secrets.token_urlsafe(32)}\n")
    log.info("writes need the token in this file", extra={"file": path})
    return str(read_secret(path, VARIABLE))
