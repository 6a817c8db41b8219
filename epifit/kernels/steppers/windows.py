"""Finds how far the ODE solver may go without stepping over something that depends on time.

Both searches ask a generated function about a window of time, which answers from interval
arithmetic. So they see all of the window, where the solver only samples it.
"""

from collections.abc import Callable
from typing import Any

from epifit.kernels.vectors.elementary import minimum
from epifit.kernels.vectors.lanes import Lanes, absolute, bits, compiled, select

# Shares of the window. Where a formula only touches a threshold, bounds never settle; below GRAZING its ends decide.
_GRAZING = 2.0**-20
_LOCATED = 2.0**-44
_MOST_HALVINGS = 30


def switch_finder(steady: Callable[..., Lanes], alike: Callable[..., Lanes]) -> Any:
    """`steady` is true if no switch can flip within a window, and `alike` if each is the same at its two ends."""

    @compiled
    def first_switch(x: Any, theta: Any, row: Any, now: Lanes, end: Lanes) -> Lanes:
        """The time just after the next switch, or else `end`."""
        tiny = (absolute(now) + absolute(end)) * 2.0**-49 + (end - now) * _LOCATED
        grazing, first, last = (end - now) * _GRAZING, now + tiny, end - tiny
        reached, width, searching = first, last - first, first < last
        while bits(searching):
            to = minimum(reached + width, last)
            width = to - reached
            # Rounding can put a flip between two windows that are each steady, so their values are compared too.
            calm = (steady(x, theta, row, reached, to) | (width < grazing)) & alike(x, theta, row, first, to)
            found = searching & ~calm & (width <= tiny)
            end, reached = select(found, to, end), select(calm, to, reached)
            width = select(calm, 2.0 * width + tiny, 0.5 * width)
            searching &= ~found & (reached < last)
        return end

    return first_switch


def gentle_end(rough: Callable[..., Lanes]) -> Any:
    """`rough` is true if a smooth function of time might hide a peak within a window."""

    @compiled
    def shortened(x: Any, theta: Any, row: Any, now: Lanes, end: Lanes) -> Lanes:
        for _ in range(_MOST_HALVINGS):
            middle = 0.5 * (now + end)
            halve = rough(x, theta, row, now, end) & (middle > now)
            if not bits(halve):
                break
            end = select(halve, middle, end)
        return end

    return shortened
