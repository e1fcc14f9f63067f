"""pandapower's nets, each built once, since it takes a second to build even a small one."""

import copy
from functools import cache, partial
from unittest import mock

import pandapower
import pandapower.networks
import pandas as pd


@cache
def _built(build):
    # Some of these solve their net, for which pandapower would first compile its solver.
    with mock.patch.dict(build.__globals__, runpp=partial(pandapower.runpp, numba=False)):
        return build()


def published_net(name):
    return copy.deepcopy(_built(getattr(pandapower.networks, name)))


def empty_net():
    return copy.deepcopy(_built(pandapower.create_empty_network))


def in_use(tables):
    """Without the many empty tables, which take most of the time to write and to read."""
    return {
        name: table
        for name, table in tables.items()
        if not (isinstance(table, pd.DataFrame) and table.empty)
    }


def saved(net, path):
    pandapower.to_json(pandapower.pandapowerNet(in_use(net)), str(path))
    return path
