"""Taking control of a device, and handing it back to its owner."""

from droopline_agent.device import Device, DeviceError, Releasable


class DeviceControl:
    """Writes to `device`, which is `hardware` or wraps it. Writing raises DeviceError.

    A driver with no `release` is held at zero in its place, by a write at every tick.
    """

    def __init__(self, device: Device, hardware: Device | None) -> None:
        self._device = device
        self._releasable = hardware if isinstance(hardware, Releasable) else None
        self.can_hand_back = self._releasable is not None
        self._handed_back = False  # Not at the start: an earlier agent may have left a set-point.

    def apply(self, power_kva: complex | None) -> str:
        """Hold this power. With None, or if it is refused, hand back. Returns any fault."""
        fault = ""
        if power_kva is not None:
            self._handed_back = False
            try:
                self._device.write(power_kva.real, power_kva.imag)
                return ""
            except DeviceError as error:
                fault = str(error)
        try:
            self.hand_back()
        except DeviceError as error:
            return fault or str(error)
        return fault

    def hand_back(self) -> None:
        """Once the device has taken the hand-back, it is left alone."""
        if self._releasable is None:
            self._device.write(0.0, 0.0)
        elif not self._handed_back:
            self._releasable.release()
            self._handed_back = True

    def forget_hand_back(self) -> None:
        """Have the next `hand_back` reach the device again."""
        self._handed_back = False
