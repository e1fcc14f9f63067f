"""The owner's settings of one device, kept on disk from before the first write to the hand-back."""

import json
import os
import re
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from platformdirs import user_state_dir

from droopline_agent.device import DeviceError

VERSION = 1

Settings = Mapping[str, float]


class OwnerSettings:
    """While the file exists, the device is owed a hand-back, by this agent or by the next."""

    def __init__(self, driver: str, address: str, unit: int) -> None:
        folder = os.environ.get("DROOPLINE_STATE_DIR") or user_state_dir("droopline", False)
        self.path = Path(folder, re.sub(r"[^\w.-]", "-", f"{driver}-{address}-{unit}.json"))
        self._saved: Settings | None = None

    @property
    def saved(self) -> Settings | None:
        """None for a damaged file too, which must not keep a hand-back from turning control off."""
        with suppress(DeviceError):
            self._load()
        return self._saved

    def keep(self, read: Callable[[], Settings]) -> None:
        """Save what `read` finds, unless earlier settings are still owed. Raises DeviceError."""
        self._load()
        if self._saved is not None:
            return
        settings, partial = read(), self.path.with_suffix(".partial")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("w", encoding="utf-8") as file:
                json.dump({"version": VERSION, "settings": settings}, file, indent=2)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self.path)
            self._saved = settings
            with suppress(PermissionError), ExitStack() as stack:  # Windows cannot open a folder.
                stack.callback(os.close, folder := os.open(self.path.parent, os.O_RDONLY))
                os.fsync(folder)
        except OSError as error:
            raise DeviceError(
                f"the owner's settings cannot be saved in {self.path} ({error.strerror}); "
                "set DROOPLINE_STATE_DIR to a folder that the agent can write and that lasts"
            ) from error

    def forget(self) -> None:
        """For when the device has shown that it holds the settings again. Raises DeviceError."""
        self._load()
        if self._saved is not None:
            try:
                self.path.unlink(missing_ok=True)
            except OSError as error:
                raise DeviceError(f"{self.path} cannot be deleted ({error.strerror})") from error
            self._saved = None

    def _load(self) -> None:
        if self._saved is not None or not os.path.isfile(self.path):  # noqa: PTH113 (never raises)
            return
        try:
            match json.loads(self.path.read_bytes()):
                case {"version": 1, "settings": dict(settings)} if all(
                    isinstance(value, int | float) and abs(value) < 2**64
                    for value in settings.values()
                ):
                    self._saved = settings
                case _:
                    raise ValueError(f"it is not a file of settings of version {VERSION}")
        except (OSError, ValueError) as error:
            raise DeviceError(
                f"the owner's settings in {self.path} cannot be read ({error}); "
                "check the device's settings by hand, and then delete the file"
            ) from error
