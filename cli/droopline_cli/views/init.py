"""How close a scenario that `init` wrote is to its network file, in words."""

from collections.abc import Iterator

from droopline.io.scenario.agreement import (
    LOSS_TOLERANCE,
    VOLTAGE_TOLERANCE_PU,
    Agreement,
    Closeness,
)

_MAX_NAMED = 10
_TOLERANCE = f"{LOSS_TOLERANCE:.1%} in loss and {VOLTAGE_TOLERANCE_PU:g} pu"


def agreement_lines(found: Agreement) -> Iterator[str]:
    """The verdict, its figures, and past the tolerance the elements that differ."""
    reference, closeness = found.engine or "Droopline's reading of the file", found.closeness
    if not (found.engine and closeness):
        what = "Not checked against the format's own engine" if closeness else "Not checked"
        yield f"{what}: {found.remark.rstrip('.')}."
    if closeness:
        is_near = closeness.is_within_tolerance
        verdict = f"matches {reference}, within" if is_near else f"differs from {reference}, past"
        yield f"At the file's own loads the scenario {verdict} {_TOLERANCE}."
        yield from _figures(closeness)
    if found.differences:
        yield "These differ in the scenario:"
        yield from (f"  {each.element} {each.why}" for each in found.differences[:_MAX_NAMED])
        if more := len(found.differences[_MAX_NAMED:]):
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
