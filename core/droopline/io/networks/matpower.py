"""MATPOWER case files, and the bus and branch tables that pandapower shares with them."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.io.networks.balanced_file import BalancedFile, Branch, Supply, amps
from droopline.io.networks.matlab.syntax import Statement, parse
from droopline.io.networks.matlab.tokens import MatlabError
from droopline.io.networks.matlab.workspace import Workspace, known
from droopline.io.networks.parsed import LoadOrGenerator, ParsedNetwork
from droopline.io.tables.files import MIB, Source, read_source
from droopline.io.vocabulary import data_file

MAX_CASE_BYTES = 32 * MIB

_CONSTANTS = data_file("networks/matpower.toml")
COLUMNS = {name: number - 1 for each in _CONSTANTS.values() for name, number in each.items()}
_MIN_COLUMNS = {"bus": 10, "branch": 11, "gen": 8}
_HOLDS_VOLTAGE, _SLACK, _ISOLATED = 2, 3, 4


def read_matpower(path: Path) -> list[ParsedNetwork]:
    """Raises InputError."""
    source = read_source(path, MAX_CASE_BYTES)
    case, warnings = _case(source), source.warnings
    base_mva, bus, branch, gen = _tables(source, case)
    names = [str(int(number)) for number in bus[:, 0]]
    row_of = {number: row for row, number in enumerate(bus[:, 0].tolist())}
    for name, count in Counter(names).most_common(1):
        if count > 1:
            fault = f"bus {name} has {count} rows in mpc.bus"
            raise source.refusal(fault, "Give each bus its own number")
    if unknown := {*branch[:, :2].ravel().tolist(), *gen[:, 0].tolist()} - row_of.keys():
        fault = f"a branch or generator is on bus {min(unknown):g}, which is not in mpc.bus"
        raise source.refusal(fault, "Correct the number")
    branch[:, :2] = np.vectorize(row_of.__getitem__, otypes=[float])(branch[:, :2])
    if np.size(case["dcline"]):
        warnings.append("mpc.dcline is left out, as MATPOWER leaves it without toggle_dcline")
    if not (kv := bus[:, COLUMNS["BASE_KV"]]).all():
        kv[kv == 0] = 1.0
        warnings.append("some buses have no baseKV; 1 kV stands in, so only per unit is meaningful")
    labels = [f"branch {row + 1}" for row in range(len(branch))]
    ends_v, rating_kva = 1e3 * kv[branch[:, :2].astype(int)], 1e3 * branch[:, COLUMNS["RATE_A"]]
    rated_a = [(amps(kva, a), amps(kva, b)) for kva, (a, b) in zip(rating_kva, ends_v, strict=True)]
    shunt_pu = (0.5j * branch[:, [COLUMNS["BR_B"]] * 2]).astype(complex)
    found = from_case(
        "MATPOWER", str(path), names, labels, base_mva, bus, branch, shunt_pu, rated_a
    )
    found.warnings += warnings
    for name, power_mva in zip(names, bus[:, 2] + 1j * bus[:, 3], strict=True):
        if power_mva:
            found.devices.append(LoadOrGenerator(f"load{name}", name, "", 1e3 * complex(power_mva)))
    for number, row in enumerate(gen.tolist(), start=1):
        at, voltage_pu = row_of[row[0]], row[COLUMNS["VG"]]
        if row[COLUMNS["GEN_STATUS"]] <= 0:
            continue
        if bus[at, 1] == _SLACK:
            angle = np.radians(bus[at, COLUMNS["VA"]])
            found.supplies.append(Supply(at, voltage_pu * np.exp(1j * angle)))
            continue
        found.devices.append(
            LoadOrGenerator(f"gen{number}", names[at], "", -1e3 * complex(*row[1:3]), True)
        )
        if bus[at, 1] == _HOLDS_VOLTAGE:
            found.held_pu[f"gen{number}"] = voltage_pu
    return found.readings()


def from_case(
    format_name: str,
    file: str,
    buses: list[str],
    branch_names: Sequence[str],
    base_mva: float,
    bus: Floats,
    branch: Floats,
    shunt_pu: Complexes,
    rated_a: Sequence[tuple[float, float]],
) -> BalancedFile:
    """The passive network of a case whose branches name their buses by row.

    `shunt_pu` is (branches, 2): the admittance at each end.
    """
    nominal_v = 1e3 * bus[:, COLUMNS["BASE_KV"]]
    with np.errstate(all="ignore"):
        shunt_s = 1e6 * (bus[:, COLUMNS["GS"]] + 1j * bus[:, COLUMNS["BS"]]) / nominal_v**2
    found = BalancedFile(format_name, file, buses, nominal_v, shunt_s.astype(complex))
    for name, row, (from_pu, to_pu), rating in zip(
        branch_names, branch.tolist(), shunt_pu.tolist(), rated_a, strict=True
    ):
        start, end = int(row[0]), int(row[1])
        if row[COLUMNS["BR_STATUS"]] and _ISOLATED not in bus[[start, end], 1]:
            base_ohm = nominal_v[end] ** 2 / (1e6 * base_mva)
            with np.errstate(all="ignore"):  # What is not finite is refused later, by name.
                shift = np.exp(1j * np.radians(row[COLUMNS["SHIFT"]]))
                ratio, ohm = (row[COLUMNS["TAP"]] or 1.0) * shift, complex(*row[2:4]) * base_ohm
                ends_s = (from_pu / base_ohm, to_pu / base_ohm)
            found.branches.append(Branch(name, start, end, ohm, ends_s, ratio, rating))
    return found


def _case(source: Source) -> dict[str, Any]:
    """The fields that we read, as the last statement leaves them."""
    text, workspace = source.utf8().decode(), Workspace(_CONSTANTS)
    try:
        results, body = parse(text)
        workspace.run(_without_last_solve(body))
        case: Any = workspace.variables
        if len(results) <= 1:  # Version 1 returns each table by itself.
            case = known(case, results[0] if results else "mpc")
        fields = {name: known(case, name) for name in ("baseMVA", *_MIN_COLUMNS)}
    except MatlabError as error:
        words = " ".join(text.split("\n", error.line)[: error.line][-1].split())
        fault = f"the statement {words[:60]!r} cannot be followed: {error}"
        cure = "Correct it; or load the case in MATPOWER, and write it out plainly with savecase"
        raise source.refusal(fault, cure, f"line {error.line}") from None
    fields["dcline"] = case.get("dcline", ()) if isinstance(case, dict) else ()
    return fields


def _without_last_solve(body: list[Statement]) -> list[Statement]:
    """A closing `mpc = runpf(mpc)` only fills in the results, which we work out for ourselves."""
    if any(tree[:2] == ("=", ("name", "runpf")) for _, tree in body):  # Not MATPOWER's own.
        return body
    for at in reversed(range(len(body))):
        match body[at].tree:
            case "=", ("name", name), ("index", ("name", "runpf"), [("name", given)]):
                return body[:at] + body[at + 1 :] if name == given else body
            case ("call", *_) | ("return",):
                continue
        break
    return body


def _tables(source: Source, case: dict[str, Any]) -> tuple[float, Floats, Floats, Floats]:
    """baseMVA, bus, branch and gen."""
    tables = []
    for name, least in _MIN_COLUMNS.items():
        if not isinstance(table := case.get(name), np.ndarray) or table.shape[1] < least:
            fault = f"there is no table mpc.{name} of numbers, with at least {least} in every row"
            raise source.refusal(fault, "Give a MATPOWER case of version 2")
        tables.append(table.astype(float))
    bus, branch, gen = tables
    if len(odd := np.flatnonzero(~np.isfinite(bus[:, 0]) | (bus[:, 0] != bus[:, 0].round()))):
        fault = f"row {odd[0] + 1} of mpc.bus does not start with a whole number"
        raise source.refusal(fault, "Correct the number of the bus")
    base_mva = case.get("baseMVA")
    if not (isinstance(base_mva, np.ndarray) and base_mva.size == 1 and 0 < base_mva < np.inf):
        raise source.refusal("mpc.baseMVA is not above 0", "Set it")
    return float(base_mva.item()), bus, branch, gen
