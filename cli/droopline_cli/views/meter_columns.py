"""What `check` took each column of a table of readings for, for the terminal."""

from typing import Any

_COLUMNS_SHOWN = 24
_WIDEST_HEADER = 44


def column_lines(tables: list[dict[str, Any]]) -> list[str]:
    """Each column's role, unit and reason, and the line to paste where they are in doubt."""
    lines = []
    for table in tables[:_COLUMNS_SHOWN]:
        # In a wide table the unused columns are the ones to see, so they are shown before homes.
        ranked = sorted(table["columns"], key=lambda use: use["series"] is not None)
        shown = sorted(ranked[:_COLUMNS_SHOWN], key=lambda use: use["position"])
        cells = [_cells(use) for use in shown]
        widths = [min(max(len(row[at]) for row in cells), _WIDEST_HEADER) for at in range(3)]
        lines.append(f"Columns of {table['file']}" if len(tables) > 1 else "Columns")
        lines += ["  " + "  ".join(map(str.ljust, row, [*widths, 0])) for row in cells]
        if more := len(ranked) - len(shown):
            lines.append(f"  and {more:,} more: see --json")
        if table["columns_line"]:
            lines.append("To settle the doubts, put this in the scenario, or give it to --columns:")
            lines.append(f"  {table['columns_line']}")
    return lines


def _cells(use: dict[str, Any]) -> tuple[str, str, str, str]:
    header = use["header"] or f"#{use['position']}"
    header += f", rows {use['rows']}" if use["rows"] else ""
    role = f"{use['role']} of {use['series']}" if use["series"] else use["role"]
    unit = f"{use['unit']} register" if use["cumulative"] else use["unit"] or ""
    return header, role if use["role"] else "not used", unit, use["reason"]
