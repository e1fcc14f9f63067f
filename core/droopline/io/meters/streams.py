"""Channels joined, cut and compared in time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from droopline.arrays import Flags, Floats, Indices
from droopline.io.meters.model import Channel

FINAL_RANK = 0.5
"""The fraction in the revision of a reading that is no estimate or substitute."""
AGREEMENT = 0.02
"""The share by which two accounts of one energy may differ, through rounding."""


def joined(parts: Sequence[Channel]) -> Channel:
    """The parts of one channel, end to end."""
    if len(parts) == 1:
        return parts[0]
    start_s, end_s, power = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("start_s", "end_s", "power")
    )
    revision = None
    if any(part.revision is not None for part in parts):
        revision = np.concatenate([_revision(part) for part in parts])
    return replace(parts[0], start_s=start_s, end_s=end_s, power=power, revision=revision)


def picked(channel: Channel, which: Flags | Indices) -> Channel:
    return replace(
        channel,
        start_s=channel.start_s[which],
        end_s=channel.end_s[which],
        power=channel.power[which],
        revision=None if channel.revision is None else channel.revision[which],
    )


def latest(channel: Channel) -> Channel:
    """The known readings by time, and of those that start together the latest revision."""
    known = picked(channel, np.isfinite(channel.power))
    order = np.lexsort((_revision(known), known.start_s))
    return picked(known, order[np.diff(known.start_s[order], append=np.inf) > 0])


def overlapped(channel: Channel, others: Sequence[Channel]) -> Flags:
    """Which readings share some time with a known reading of the others."""
    found = np.zeros(len(channel.power), dtype=bool)
    for other in map(latest, others):
        reach_s = np.append(-np.inf, np.maximum.accumulate(other.end_s))
        found |= reach_s[np.searchsorted(other.start_s, channel.end_s)] > channel.start_s
    return found


def sum_over(channel: Channel, others: Sequence[Channel]) -> Floats:
    """The others' summed mean power in each of the channel's intervals; NaN if none is known."""
    energy = np.zeros(len(channel.power))
    for other in map(latest, others):
        if len(other.power):
            end_s = np.minimum(other.end_s, np.append(other.start_s[1:], np.inf))
            total = np.append(0, np.cumsum(other.power * (end_s - other.start_s)))
            times_s = np.column_stack([other.start_s, end_s]).ravel()
            totals = np.repeat(total, 2)[1:-1]
            energy += np.interp(channel.end_s, times_s, totals)
            energy -= np.interp(channel.start_s, times_s, totals)
    mean = np.round(energy / (channel.end_s - channel.start_s), 9)
    return np.where(overlapped(channel, others), mean, np.nan)


def differs(channel: Channel, other: Channel) -> Flags:
    """For each time at which both are known and either flows, whether they disagree."""
    theirs = sum_over(channel, [other])
    shared = np.isfinite(theirs + channel.power) & ((theirs != 0) | (channel.power != 0))
    return np.asarray(~np.isclose(channel.power[shared], theirs[shared], rtol=AGREEMENT))


def is_another_meter(channel: Channel, other: Channel) -> bool:
    """Whether final readings mostly disagree where they overlap, as no repeat would."""
    ours, theirs = (
        each if each.revision is None else picked(each, each.revision % 1 == FINAL_RANK)
        for each in (channel, other)
    )
    unlike = differs(ours, theirs)
    return bool(unlike.sum() > len(unlike) / 2)


def _revision(channel: Channel) -> Floats:
    return np.zeros(len(channel.power)) if channel.revision is None else channel.revision
