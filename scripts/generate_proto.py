"""Regenerate droopline_proto's message classes from the .proto file; with --check, compare."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

PROTO = Path(__file__).resolve().parents[1] / "proto"
SOURCE = "droopline/v1/messages.proto"


def generated() -> dict[Path, str]:
    """What each generated file should hold."""
    with tempfile.TemporaryDirectory() as folder:
        protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{PROTO}"]
        subprocess.run(
            [*protoc, f"--python_out={folder}", f"--pyi_out={folder}", SOURCE], check=True
        )
        # protoc names the module after the proto package, where Python would find the core.
        return {
            PROTO / "droopline_proto" / path.name: path.read_text().replace(
                "droopline.v1.messages_pb2", "droopline_proto.messages_pb2"
            )
            for path in Path(folder).rglob("*_pb2.py*")
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing; exit 1 if stale")
    check = parser.parse_args().check
    for path, text in generated().items():
        if not check:
            path.write_text(text)
        elif not path.exists() or path.read_text() != text:
            sys.exit(f"{path} is out of date. Run scripts/generate_proto.py.")


if __name__ == "__main__":
    main()
