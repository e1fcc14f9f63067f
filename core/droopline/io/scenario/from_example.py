"""Writing a copy of an example scenario, for the user to edit."""

import gzip
import re
from pathlib import Path

from droopline.examples import HOMES, scenario_file
from droopline.io.tables.writing import write_new_files


def write_example(name: str, directory: Path) -> Path:
    """Copy an example as plain files to edit, and return its scenario file. Never overwrites."""
    scenario = scenario_file(name)
    files, text = {}, scenario.read_text(encoding="utf-8")
    for named in re.findall(r'(?m)^(?:file|load|pv) = "([^"]+)"', text):
        path = scenario.parent / named
        plain, content = path.name.removesuffix(".gz"), path.read_bytes()
        files[plain] = gzip.decompress(content) if path.suffix == ".gz" else content
        text = text.replace(named, plain)
    files["homes-LICENSE.txt"] = (HOMES / "LICENSE").read_bytes()
    files[scenario.name] = text.encode()
    write_new_files(directory, {Path(file): content for file, content in files.items()})
    return directory / scenario.name
