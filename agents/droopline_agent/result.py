"""How one check of `droopline conform` or of commissioning ended."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class Result:
    check: str
    outcome: Literal["pass", "fail", "skip"]
    reason: str
