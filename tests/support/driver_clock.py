"""Time that a test moves, for the pacing of all drivers and for the whole modbus driver."""

from droopline_agent.drivers import setpoints
from droopline_agent.drivers.modbus import device, link, readings


class DriverClock:
    now_s = 0.0

    def take_over(self, monkeypatch):
        """Stand for the module `time`, from zero, until the test ends."""
        self.now_s = 0.0
        for module in (setpoints, device, link, readings):
            monkeypatch.setattr(module, "time", self)

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds


CLOCK = DriverClock()
