"""Makes a variable that no branch has set raise an error, as in Python. Numba would read it as 0."""

from typing import Any

from numba.core import ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions

from epifit.kernels.vectors.lanes import compiled


@compiled
def require_set(is_set: bool) -> None:
    if not is_set:
        raise UnboundLocalError


def _read(statement: Any) -> set[str]:
    if not isinstance(statement, ir.Assign):
        return {each.name for each in statement.list_vars()}
    value = statement.value
    variables = [value] if isinstance(value, ir.Var) else value.list_vars() if isinstance(value, ir.Expr) else []
    return {each.name for each in variables}


def _doubtful_reads(blocks: dict[int, Any]) -> dict[int, list[str]]:
    """By a statement's id, the user's variables that it reads and that some path to it has not set."""
    graph = compute_cfg_from_blocks(blocks)
    assigned = {label: {each.target.name for each in block.find_insts(ir.Assign)} for label, block in blocks.items()}
    names = {name for each in assigned.values() for name in each if not name.startswith("$")}
    unset: dict[int, set[str]] = {label: set() for label in blocks} | {min(blocks): names}
    waiting = [min(blocks)]
    while waiting:
        label = waiting.pop()
        for successor, _ in graph.successors(label):
            if more := unset[label] - assigned[label] - unset[successor]:
                unset[successor] |= more
                waiting.append(successor)
    found = {}
    for label, block in blocks.items():
        for statement in block.body:
            if doubtful := _read(statement) & unset[label]:
                found[id(statement)] = sorted(doubtful)
            if isinstance(statement, ir.Assign):
                unset[label].discard(statement.target.name)
    return found


@register_pass(mutates_CFG=False, analysis_only=False)
class RequireSet(FunctionPass):
    _name = "epifit_require_set"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks
        reads, first = _doubtful_reads(blocks), blocks[min(blocks)]
        names = sorted({name for each in reads.values() for name in each})
        flags = {name: first.scope.redefine("$is_set", first.loc) for name in names}
        for block in blocks.values():
            body = [ir.Assign(ir.Const(False, block.loc), each, block.loc) for each in flags.values() if block is first]
            for statement in block.body:
                place = statement.loc
                for name in reads.get(id(statement), ()):
                    check, result = (first.scope.redefine("$require_set", place) for _ in range(2))
                    body.append(ir.Assign(ir.Global("require_set", require_set, place), check, place))
                    body.append(ir.Assign(ir.Expr.call(check, [flags[name]], (), place), result, place))
                body.append(statement)
                if isinstance(statement, ir.Assign) and statement.target.name in flags:
                    body.append(ir.Assign(ir.Const(True, place), flags[statement.target.name], place))
            block.body = body
        state.func_ir._definitions = build_definitions(blocks)
        return bool(flags)
