"""The ways in which a study can be as imperfect as the field."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from droopline.errors import InputError, Problem, suggest

_CURES = {
    "late_readings_h": "Give hours from 0 to 168, such as 24",
    "voltage_bias_pu": "Give per unit from -0.2 to 0.2, such as 0.01 for sensors that read 1% high",
    "impedance_error": "Give a share from -0.99 to 10, such as -0.2 for a model that is 20% low",
    "lost_plan_share": "Give a share from 0 to 1, such as 0.1 for one plan in ten",
    "wrong_phase_share": "Give a share from 0 to 1, such as 0.2 for one home in five",
    "no_substation_monitor": "Give true or false",
    "seed": "Give a whole number, 0 or more",
}


class Imperfections(BaseModel):
    """The defaults are ideal. docs/studying/studies.md describes each key."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    late_readings_h: Annotated[float, Field(ge=0, le=168)] = 0.0
    voltage_bias_pu: Annotated[float, Field(ge=-0.2, le=0.2)] = 0.0
    impedance_error: Annotated[float, Field(ge=-0.99, le=10)] = 0.0
    lost_plan_share: Annotated[float, Field(ge=0, le=1)] = 0.0
    wrong_phase_share: Annotated[float, Field(ge=0, le=1)] = 0.0
    no_substation_monitor: bool = False
    seed: Annotated[int, Field(ge=0)] = 0

    @classmethod
    def of(cls, given: Mapping[str, object]) -> Self:
        """From the user's keys. Raises InputError."""
        try:
            return cls.model_validate(dict(given))
        except ValidationError as error:
            keys = (str(item["loc"][0]) for item in error.errors())
            raise InputError(*(_problem(key, given.get(key)) for key in keys)) from None

    def in_use(self) -> dict[str, float]:
        """The keys that are not ideal, with the seed if it matters."""
        keys = self.model_dump(exclude_defaults=True, exclude={"seed"})
        is_random = self.lost_plan_share or self.wrong_phase_share
        return keys | ({"seed": self.seed} if is_random else {})


def _problem(key: str, value: object) -> Problem:
    if key in _CURES:
        return Problem("", f"--{key.replace('_', '-')}", f"{value!r} is refused", _CURES[key])
    return Problem("", "imperfections", f"there is no imperfection {key!r}", suggest(key, _CURES))
