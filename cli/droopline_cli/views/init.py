"""How close a scenario that `init` wrote is to its network file, in words."""

import sys
from collections.abc import Iterator, Sequence

from droopline.errors import printable
from droopline.io.scenario.agreement import TOLERANCE, Agreement, Closeness, compare
from droopline.io.scenario.draft import Draft

_MAX_NAMED = 10


def show(drafts: Sequence[Draft]) -> None:
    """Print what the user should know of these scenarios, and check each against its file."""
    for remark in dict.fromkeys(remark for draft in drafts for remark in draft.remarks):
        print(f"note: {printable(remark)}", file=sys.stderr)
    for draft in drafts:
        print(f"Wrote {draft.path}", flush=True)
        print(*map(printable, _agreement_lines(compare(draft))), sep="\n")


def _agreement_lines(found: Agreement) -> Iterator[str]:
    """The verdict, its figures, and past the tolerance the elements that differ."""
    reference, closeness = found.engine or "Droopline's reading of the file", found.closeness
    if not (found.engine and closeness):
        what = "Not checked against the format's own engine" if closeness else "Not checked"
        yield f"{what}: {found.remark.rstrip('.')}."
    if closeness:
        is_near = closeness.is_within_tolerance
        verdict = f"matches {reference}, within" if is_near else f"differs from {reference}, past"
        yield f"At the file's own loads the scenario {verdict} {TOLERANCE}."
        yield from _figures(closeness)
    if lines := [f"  {element} {why}" for element, why in found.differences.items()]:
        yield "These differ in the scenario:"
        yield from lines[:_MAX_NAMED]
        if more := len(lines[_MAX_NAMED:]):
            yield f"  and {more:,} more"
    if found.remainder and found.remainder.is_within_tolerance:
        yield f"The network itself matches, with each device as in {reference}."
    elif found.remainder:
        yield f"A difference remains with each customer and storage unit as in {reference}:"
        yield from _figures(found.remainder)


def _figures(found: Closeness) -> Iterator[str]:
    loss = f"  Loss     {found.loss_kw:z,.4f} kW against {found.reference_loss_kw:z,.4f} kW"
    if round(found.reference_loss_kw, 4):
        loss += f" ({found.loss_kw / found.reference_loss_kw - 1:+z.2%})"
    yield loss
    yield (
        f"  Voltage  at most {abs(found.voltage_pu - found.reference_pu):.5f} pu apart "
        f"({found.voltage_pu:.4f} against {found.reference_pu:.4f} at {found.node})"
    )
