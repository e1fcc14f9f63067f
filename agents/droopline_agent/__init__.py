"""The agent: one battery's 100 ms loop. A driver needs only the three names here."""

from droopline_agent.device import Device, DeviceError, Reading

__all__ = ["Device", "DeviceError", "Reading"]
