"""Finished cases on disk, so that an interrupted study resumes.

Each file is a NumPy archive of one trace's fields, with no pickle in it. Its name is a hash of all
that the result depends on, the code included, so a file that is found is never stale.
"""

import hashlib
import io
import json
import pickle
import tempfile
import zipfile
import zlib
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from droopline.errors import InputError, Problem
from droopline.law import GAIN_FIELDS
from droopline.model.gain_table import GainTable
from droopline_runtime.dask_client import code_version
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.trace import Trace

FORMAT_VERSION = 1

PACKAGE = "droopline_simulator"


class _FieldsOnly(pickle.Pickler):
    """It leaves out what a dataclass has cached, which depends on what has run before."""

    def reducer_override(self, value: Any) -> Any:
        if not is_dataclass(value) or isinstance(value, type):
            return NotImplemented
        return type(value), tuple(getattr(value, field.name) for field in fields(value))


def cache_name(case: StudyCase) -> str:
    """The file name of a case's result. Moving or renaming the scenario does not change it."""
    scenario = case.scenario
    content = {field.name: getattr(scenario, field.name) for field in fields(scenario)}
    for label in ("name", "file", "warnings", "about"):
        del content[label]
    content["control"] = scenario.control.model_dump_json(exclude={"method"})
    content["imperfections"] = json.dumps(case.imperfections.in_use())
    content["steps_before"] = case.steps_before
    stream = io.BytesIO()
    pickler = _FieldsOnly(stream, protocol=4)
    pickler.fast = True  # No memo, so that the bytes do not depend on which objects are shared.
    pickler.dump((code_version(PACKAGE), content, case.start_s, case.steps, case.band_pu))
    return f"{case.method}-{hashlib.sha256(stream.getbuffer()).hexdigest()[:32]}.npz"


def write_cached(path: Path, trace: Trace) -> None:
    """Write a case whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder, path.name)
        np.savez_compressed(draft, version=FORMAT_VERSION, **_flatten(trace))
        draft.replace(path)


def read_cached(path: Path) -> Trace | None:
    """The trace in a case; None if it is missing or damaged. Raises InputError if it is newer."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            if (found := int(archive["version"])) > FORMAT_VERSION:
                fault = f"this study part has format {found}; this release reads {FORMAT_VERSION}"
                raise InputError(Problem(str(path), "", fault, "Upgrade Droopline, or move it"))
            return Trace(**_unflatten(Trace, archive))
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error):
        return None


def _flatten(value: Any, prefix: str = "") -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    for name, item in vars(value).items():
        if isinstance(item, GainTable):
            arrays |= {f"{prefix}{name}.{key}": column for key, column in item.given.items()}
            arrays[f"{prefix}{name}.shape"] = item.shape
        elif is_dataclass(item):
            arrays |= _flatten(item, f"{prefix}{name}.")
        else:
            arrays[prefix + name] = item if isinstance(item, np.ndarray) else json.dumps(item)
    return arrays


def _unflatten(kind: Any, archive: Any, prefix: str = "") -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, hint in get_type_hints(kind).items():
        if hint is GainTable:
            given = {key: archive[f"{prefix}{name}.{key}"] for key in GAIN_FIELDS}
            values[name] = hint(**given).spread(tuple(archive[f"{prefix}{name}.shape"].tolist()))
        elif isinstance(hint, type) and is_dataclass(hint):
            values[name] = hint(**_unflatten(hint, archive, f"{prefix}{name}."))
        else:
            array = archive[prefix + name]
            values[name] = array if array.ndim else json.loads(array.item())
    return values
