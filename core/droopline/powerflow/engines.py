"""Which engine solves which kind of network. Each one's library loads only when it is needed."""

from collections.abc import Sequence

from droopline.model.balanced import BalancedNetwork
from droopline.model.network import Engine, Network, Node


def engine_for(network: Network, nodes: Sequence[Node]) -> Engine:
    """A fresh engine that draws power and reports voltage at `nodes`, and nowhere else."""
    if isinstance(network, BalancedNetwork):
        from droopline.powerflow.pgm import BalancedEngine

        return BalancedEngine(network, nodes)
    from droopline.powerflow.opendss.engine import OpenDssEngine
    from droopline.powerflow.opendss.network import OpenDssNetwork

    if isinstance(network, OpenDssNetwork):
        return OpenDssEngine(network, nodes)
    raise TypeError(f"no engine solves a {type(network).__name__}")
