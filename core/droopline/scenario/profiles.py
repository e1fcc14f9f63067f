from types import SimpleNamespace as N

import numpy as np

from droopline.scenario.model import Profiles
from droopline.series import Series
from droopline.tables import read_table


def read_profiles(document, keys, homes, zone):
    def wide(file):
        t = read_table(document.beside(file.file), ("time",))
        s = np.array(t.text("time")[:2], dtype="datetime64[s]").astype(float)
        v = np.column_stack([t.numbers(i) for i in range(1, len(t.header))])
        return t.header[1:], Series(float(s[0]), float(s[1] - s[0]), v)

    names, load = wide(keys.load[0])
    pv = wide(keys.pv[0])[1] if keys.pv else Series(load.start_s, load.step_s, 0 * load.values)
    kvar = Series(load.start_s, load.step_s, load.values * np.tan(np.arccos(keys.power_factor)))
    profiles = Profiles(tuple(names), load, kvar, pv)
    return N(
        profiles=profiles,
        gaps=(),
        first_common_s=load.start_s,
        profile=np.array([names.index(n) for n in homes.text("profile")]),
        span=lambda file, zone: N(file=file, timezone=zone, profiles=profiles, gaps=()),
    )
