"""Where on the feeder a step's power went, which a trace keeps only by device."""

import numpy as np

from droopline.arrays import Complexes
from droopline.model.balanced import BalancedNetwork
from droopline.model.feeder import Feeder
from droopline.model.resource import Kind
from droopline.powerflow.equations import equations_of
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.trace import Trace

_CONDUCTORS = {"1": "phase a", "2": "phase b", "3": "phase c"}


def node_kva(case: StudyCase, trace: Trace, step: int) -> Complexes:
    """All that each node drew in this step, (nodes,)."""
    scenario = case.scenario
    power_kva = scenario.load_kva(case.part(step, 1).edges_s)[0]
    for kind, its_kva in zip(Kind, (trace.battery_kva, trace.pv_kva, trace.ev_kw), strict=True):
        if its_kva.size:
            nodes = [each.node for each in scenario.all_resources if each.kind == kind]
            np.add.at(power_kva, nodes, its_kva[step])
    return np.asarray(power_kva)


def loaded_conductor(feeder: Feeder, power_kva: Complexes, branch: int) -> str | None:
    """The conductor of a rated branch that is most loaded when the nodes draw this power."""
    if isinstance(feeder.network, BalancedNetwork):
        return None
    equations = equations_of(feeder)
    ac, ends = equations.ac, equations.rated_ends
    state, _ = ac.attempt(power_kva[None])
    loading = np.abs(ends.current(ac.conductor_v(state))[0])
    conductor = ends.conductor[np.argmax(loading * (ends.branch == branch))]
    number = {node.ports[0][0]: node.name.rpartition(".")[2] for node in feeder.network.nodes}
    return _CONDUCTORS.get(number.get(conductor, ""), "the neutral")
