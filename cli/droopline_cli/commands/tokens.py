"""`droopline tokens`: the named tokens of an optimizer's REST routes."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from droopline_cli.commands.options import setting
from droopline_optimizer.settings import TOKENS_FILE_NAME, OptimizerSettings

tokens = typer.Typer(
    help="Add, list and revoke named tokens. A running optimizer sees each change at once.",
    no_args_is_help=True,
)

_Name = Annotated[
    str, typer.Argument(help="Name the token's holder. The audit record shows this name.")
]
_DataDir = Annotated[Path, setting("DATA_DIR", "Name the optimizer's data folder.")]
_File = Annotated[
    Path | None, setting("TOKENS_FILE", "Name the tokens file, if it is not in the data folder.")
]


@tokens.command()
def add(
    name: _Name,
    write: Annotated[
        bool, typer.Option("--write", help="Let the token write as well as read.")
    ] = False,
    data_dir: _DataDir = OptimizerSettings.data_dir,
    tokens_file: _File = None,
) -> None:
    """Make a token and print it. Only its hash is kept, so it cannot be shown again."""
    from droopline_optimizer.storage.named_tokens import add_token

    path = tokens_file or data_dir / TOKENS_FILE_NAME
    print(add_token(path, name, "write" if write else "read"))
    print(f"Added {name} to {path}. The token cannot be shown again.", file=sys.stderr)


@tokens.command("list")
def list_tokens(data_dir: _DataDir = OptimizerSettings.data_dir, tokens_file: _File = None) -> None:
    """Show each token's name, what it may do, and when it was made and revoked."""
    from droopline_optimizer.storage.named_tokens import read_tokens

    path = tokens_file or data_dir / TOKENS_FILE_NAME
    if not (found := read_tokens(path)):
        print(f"{path} has no named tokens.", file=sys.stderr)
    width = max((len(token.name) for token in found), default=0)
    for token in found:
        end = f"  revoked {token.revoked.isoformat()}" if token.revoked else ""
        print(f"{token.name:{width}}  {token.access:5}  made {token.created.isoformat()}{end}")


@tokens.command()
def revoke(
    name: _Name, data_dir: _DataDir = OptimizerSettings.data_dir, tokens_file: _File = None
) -> None:
    """Revoke a token. Its name cannot be used again."""
    from droopline_optimizer.storage.named_tokens import revoke_token

    revoke_token(tokens_file or data_dir / TOKENS_FILE_NAME, name)
    print(f"Revoked {name}.")
