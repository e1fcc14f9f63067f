"""The settings of who may use the REST routes. Importing this loads no numerical library."""

from dataclasses import dataclass
from pathlib import Path

TOKENS_FILE_NAME = "tokens.json"


@dataclass(frozen=True)
class AccessSettings:
    """See docs/operating/pilot.md. The flags are --reads-need-token and --tokens-file."""

    reads_need_token: bool = False
    tokens_file: Path | None = None

    def tokens_path(self, data_dir: Path) -> Path:
        """The file of named tokens, which is in the data folder by default."""
        return self.tokens_file or data_dir / TOKENS_FILE_NAME
