"""Source for what happens to the counters at the start of a piece, and to stays and delays at its end."""

from epifit.kernels.clock.lowering import Lowered, begins
from epifit.kernels.codegen.lags import close_bins
from epifit.kernels.codegen.source import FunctionSource


def reset_counters(code: FunctionSource, model: Lowered, names: list[str]) -> None:
    slots = {name: slot for slot, name in enumerate(code.spec.state_names)}
    columns = {name: column for column, name in enumerate(names)}
    with code.looped():
        for carry in model.carries:
            held, counter = slots[carry.name], f"load(x, {slots[carry.counter]})"
            with code.block(f"if row[{columns[begins(carry.column)]}]:"):
                code.add(f"store(x, {held}, -{counter})")
            with code.block("if row[OPENS_ROW]:"):
                code.add(f"store(x, {held}, load(x, {held}) + {counter})")
    with code.block("if row[OPENS_ROW]:"):
        code.add("pass")
        with code.looped():
            code.add(*(f"store(x, {slots[state.name]}, 0.0)" for state in code.spec.states if state.resets))


def close_piece(code: FunctionSource, model: Lowered, names: list[str]) -> None:
    """It must run once for each piece, so it comes after all that can ask for double precision."""
    stages: dict[str, list[str]] = {}
    for slot, state in enumerate(code.spec.states):
        if state.part_of:
            stages.setdefault(state.part_of, []).append(f"load(x, {slot})")
    slots = {name: slot for slot, name in enumerate(code.spec.state_names)}
    with code.looped():
        code.add(*(f"store(x, {slots[stay]}, {' + '.join(own)})" for stay, own in stages.items()))
    close_bins(code, model.delays, slots, names)
