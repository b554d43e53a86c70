"""Printing what each pass makes of the formulas in a graph."""

from textwrap import indent

from pytensor.graph.basic import Variable
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import toposort

from pymc_liebscher.compiler.assembly import assemble
from pymc_liebscher.compiler.loop import differentiate, lower
from pymc_liebscher.compiler.op import Rowwise
from pymc_liebscher.compiler.schedule import allocate, schedule


def explain(*outputs: Variable) -> str:
    """Describe the programs that one function for these outputs would run."""
    rewritten = rewrite_graph(list(outputs), include=["fast_run"], exclude=["inplace"], clone=True)
    sections = []
    for node in toposort(rewritten):
        if isinstance(node.op, Rowwise):
            records: dict[str, object] = {"record": node.op.call.formula}
            records["differentiate"] = loop = differentiate(node.op.call)
            records["lower"] = loop = lower(loop)
            records["schedule"] = order = schedule(loop)
            records["allocate"] = slots = allocate(order)
            records["assemble"] = "\n".join(map(str, assemble(order, slots)))
            sections += [f"{name}\n{indent(str(x), '  ')}" for name, x in records.items()]
    return "\n".join(sections)
