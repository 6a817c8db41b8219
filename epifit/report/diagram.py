"""A model's compartments and flows as a picture."""

from collections import Counter
from collections.abc import Mapping

import networkx as nx
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from epifit.language.spec import ModelSpec
from epifit.report.folding import without_labels
from epifit.report.parts import BLUE, GREY, INK, WIDTH

MOST_COMPARTMENTS = 40
_MOST_IN_STRATA = 12


def _moves(change: Mapping[str, object], compartments: list[str]) -> list[tuple[str, str]]:
    steps = {name: float(step) for name, step in change.items() if name in compartments}  # type: ignore[arg-type]
    return [(source, to) for source in steps if steps[source] < 0 for to in steps if steps[to] > 0]


def _without_strata(moves: list[tuple[str, str]]) -> list[tuple[str, str]]:
    bare = ((without_labels(source), without_labels(to)) for source, to in moves)
    return list(dict.fromkeys(move for move in bare if move[0] != move[1]))


def _positions(
    compartments: list[str], flows: list[tuple[str, str]], drawn: list[tuple[str, str]]
) -> dict[str, tuple[float, float]]:
    """Columns by distance from the compartments that nothing enters, rows in the order declared."""
    graph = nx.DiGraph(flows)
    graph.add_nodes_from(compartments)
    # One that only data-driven events fill stands in its source's column.
    graph.add_edges_from([(source, to) for source, to in drawn if not graph.in_degree(to)], weight=0)
    roots = [name for name in compartments if graph.in_degree(name) == 0]
    depth: dict[str, int] = {}
    for sources in filter(None, [roots, *([name] for name in compartments)]):
        if sources[0] not in depth:
            depth = nx.multi_source_dijkstra_path_length(graph, sources) | depth
    sizes, placed = Counter(depth.values()), Counter[int]()
    tallest = max(sizes.values())
    positions: dict[str, tuple[float, float]] = {}
    for name in compartments:
        column = depth[name]
        positions[name] = column, -(placed[column] + 0.5) * tallest / sizes[column]
        placed[column] += 1
    return positions


def diagram(spec: ModelSpec) -> Figure | None:
    """Solid arrows are events with rates, dotted ones are driven by data. None if too large to read, or all drifts."""
    compartments = [state.name for state in spec.states if not state.is_counter]
    flows = list(dict.fromkeys(move for event in spec.events for move in _moves(event.change, compartments)))
    drawn = [move for draw in spec.draws for option in draw.options for move in _moves(option.change, compartments)]
    if len(compartments) > _MOST_IN_STRATA:  # all strata in one box
        compartments = list(dict.fromkeys(map(without_labels, compartments)))
        flows, drawn = _without_strata(flows), _without_strata(drawn)
    if len(compartments) > MOST_COMPARTMENTS or (spec.drifts and not flows and not drawn):
        return None
    at = _positions(compartments, flows, drawn)
    columns, rows = max(x for x, _ in at.values()) + 1, 0.5 - min(y for _, y in at.values())
    figure = Figure(figsize=(min(WIDTH, 1.6 * columns + 1), 0.4 + 0.8 * rows), layout="constrained")
    axes = figure.subplots()
    axes.set(xlim=(-0.5, columns - 0.5), ylim=(-rows, 0))
    axes.set_axis_off()
    frame = {"boxstyle": "round,pad=0.5", "facecolor": "#e8f1fa", "edgecolor": BLUE}
    boxes = {name: axes.text(*at[name], name, ha="center", va="center", bbox=frame, color=INK) for name in compartments}
    for source, to in dict.fromkeys(flows + drawn):
        is_flow = (source, to) in flows
        is_straight = at[to][0] - at[source][0] == 1 and (to, source) not in flows and is_flow
        arrow = FancyArrowPatch(
            at[source],
            at[to],
            patchA=boxes[source].get_bbox_patch(),
            patchB=boxes[to].get_bbox_patch(),
            arrowstyle="-|>",
            mutation_scale=11,
            connectionstyle=f"arc3,rad={0 if is_straight else 0.35}",
            color=INK if is_flow else GREY,
            linestyle="-" if is_flow else ":",
            linewidth=1,
            zorder=4,
        )
        axes.add_patch(arrow)
    return figure
