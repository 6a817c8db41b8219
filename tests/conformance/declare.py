"""Writes a generated case as a user would, through the public interface alone."""

import datetime
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from conformance.cases import DAYS
from conformance.exact import SUPPRESSED, WEIGHTS

import epifit as ef

FUNCTIONS = {name: getattr(ef, name) for name in ("floor", "exp", "sin", "cos", "maximum")}
ORIGIN = datetime.date(2024, 2, 25)
# Above this many events, exact simulation runs from tables.
LANE_EVENTS = 96
LAWS = {
    "Poisson": ef.Poisson,
    "NegativeBinomial": lambda mean: ef.NegativeBinomial(mean, 3),
    "BetaBinomial": lambda mean: ef.BetaBinomial(50, mean / 50, 10),
    "RoundedNormal": lambda mean: ef.RoundedNormal(mean, 1.5),
    "LogNormal": lambda mean: ef.LogNormal(mean, 0.9),
    "ZeroInflated": lambda mean: ef.ZeroInflated(ef.Poisson(mean), 0.2),
}


@dataclass(frozen=True)
class Way:
    """One of the ways to write a case. Only the stepper may change its likelihood."""

    stepper: str = "exact"
    is_discrete: bool = False
    from_tables: bool = False
    in_loops: bool = False
    blank_rows: bool = False
    origin: float = 0
    days_a_unit: float = 1
    is_dated: bool = False
    is_reordered: bool = False
    is_split: bool = False
    outgrows_single: bool = False
    is_panel: bool = False


def model(case, way):
    own, order = case.structure, slice(None, None, -1 if way.is_reordered else 1)
    dt = own.ode_dt if way.stepper == "ode" else None if way.stepper == "exact" else case.dt
    stepper = {"function": "exact", "drifts": "euler"}.get(way.stepper, way.stepper)
    stepper = "discrete" if way.is_discrete and stepper == "euler" else stepper
    unit = {"time_unit": "week"} if way.is_dated else {}
    made = ef.Model("generated", stepper=stepper, dt=dt and dt / way.days_a_unit, step=1 / way.days_a_unit, **unit)
    for name in [*case.values, "origin", "days"][order]:
        made.parameter(name, 1, "positive" if name[0] in "kd" else "real")
    for name in own.covariates[order]:
        made.covariate(name, counts=name == "due", interpolate=name == "line")
    X, counters = _compartments(made, own, order), [made.counter(f"C{k}") for k in range(2)[order]][order]
    if way.stepper == "drifts":  # only a compartment takes arrivals, so each state is the sum of two
        real = [made.real(f"moved{k}") for k in range(len(X))]
        arrived, X = X, [whole + part for whole, part in zip(X, real, strict=True)]
    scope = FUNCTIONS | {name: made[name] for name in (*case.values, *own.covariates)}
    scope |= {"t": (made.time - made["origin"]) * made["days"]} | {f"X{k}": each for k, each in enumerate(X)}

    if way.stepper == "function":
        made.step_with(_step_function(own), made.stepper.dt, **{"discrete": True} if way.is_discrete else {})
    for index, flow in enumerate(own.flows) if way.stepper == "drifts" else ():
        moved = (1 - ef.exp(-eval(flow.text(index), scope) * made["days"] * made.dt)) / 2 * X[flow.source] / made.dt
        made.drift(real[flow.source], -moved)
        for state in [real[flow.to], *([] if flow.counter is None else [counters[flow.counter]])]:
            made.drift(state, moved)
    for index, flow in [] if way.stepper in ("function", "drifts") else list(enumerate(own.flows))[order]:
        rate, count = eval(flow.text(index), scope) * made["days"] * X[flow.source], flow.counter
        for share in (0.25, 0.75) if way.is_split and index == 0 else (1,):
            made.flow(X[flow.source], X[flow.to], share * rate, count=() if count is None else counters[count])
    for _ in range(LANE_EVENTS * way.from_tables):
        made.flow(X[0], X[1], 1e-15 * X[0])
    if way.in_loops:
        idle = made.compartment("idle", ef.by_stratum(range(40), 3))
        made.flow(idle, None, idle * made["days"] * (0.1 + X[0]))
        for k in range(3):
            made.observe(f"unseen{k}", ef.Poisson(idle[str(k)]))
    if way.outgrows_single:
        made.flow(None, made.compartment("ballast", 2**23 - 12), made["days"] * X[0])
    _draw(made, case, way, arrived if way.stepper == "drifts" else X)

    laws = {"seen": eval(own.seen_text, scope), "new": 0.2 + counters[0]}
    laws |= {} if own.slow_counter is None else {"slow": 0.2 + counters[own.slow_counter]}
    for column in list(laws)[order]:
        made.observe(column, LAWS[own.seen_law if column == "seen" else "Poisson"](laws[column]))
    return made


def state_names(own):
    return ["S[a]", "I[a]", "S[b]", "I[b]"] if own.is_stratified else [f"X{k}" for k in range(len(own.initial))]


def _compartments(made, own, order):
    if own.is_stratified:
        for stage, sizes in [("S", own.initial[::2]), ("I", own.initial[1::2])][order]:
            made.compartment(stage, ef.by_stratum("ab", sizes))
    else:
        made.compartments(**dict(list(zip(state_names(own), own.initial, strict=True))[order]))
    return [made[name] for name in state_names(own)]


def _draw(made, case, way, X):
    own = case.structure
    if own.draw is None:
        return
    count = made["due"] if own.draw == "counted" else 1
    at = made["origin"] + made["at"] / made["days"] if own.draw == "timed" else None
    if way.stepper in ("function", "drifts"):
        made.arrive("arrivals", count, X[own.draw_to], at=at)
    else:
        choices = [ef.Choice(X[k], X[own.draw_to], weight) for k, weight in zip(own.draw_from, WEIGHTS, strict=True)]
        made.draw("picks", count, choices, at=at, if_empty="skip")


def _step_function(own):
    """Each flow moves half of those who would leave by it alone, so that nothing goes negative."""
    names, inputs = state_names(own), [f"{kind}{k}" for k in range(len(own.flows)) for kind in "ka"]
    lines = ["t = (t - p.origin) * p.days", *(f"{name} = p.{name}" for name in (*inputs, *own.covariates))]
    lines += [f"X{k} = x[{name!r}]" for k, name in enumerate(names)]
    for index, flow in enumerate(own.flows):
        lines.append(f"moved = -expm1(-({flow.text(index)}) * dt * p.days) / 2 * X{flow.source}")
        lines += [f"x[{names[flow.source]!r}] -= moved", f"x[{names[flow.to]!r}] += moved"]
        lines += [] if flow.counter is None else [f"x.C{flow.counter} += moved"]
    scope = {name: getattr(math, name) for name in ("floor", "exp", "expm1", "sin", "cos")} | {"maximum": max}
    exec("\n    ".join(["def step(x, p, t, dt):", *lines]), scope)
    return scope["step"]


def data(case, way):
    """The keys of [data]."""

    def times(days):
        if way.is_dated and np.array_equal(days, np.rint(days)):
            return [ORIGIN + datetime.timedelta(int(day)) for day in days]
        return way.origin + np.asarray(days) / way.days_a_unit

    is_in_data = case.covariates and not case.is_elsewhere
    days = np.arange(DAYS + 1) if is_in_data else case.rows
    if way.blank_rows:
        days = np.union1d(days, [*range(1, DAYS), *[2.5] * (not way.is_dated)])
    frame = pd.DataFrame({"time": times(days)})
    for column, values in case.observed.items():
        frame[column] = [values.get(day, np.nan) for day in days]
    if case.structure.suppresses:
        frame["seen"] = [f"0-{SUPPRESSED}" if value <= SUPPRESSED else value for value in frame["seen"]]
    frame = frame.assign(**{f"unseen{k}": np.nan for k in range(3 * way.in_loops)})
    keys = {"file": frame, "start": way.origin, "gaps": "span" if case.is_span else "missing"}
    keys |= {"origin": ORIGIN} if way.is_dated else {}
    if "slow" in case.observed and not case.is_span:
        keys["covers"] = {"slow": f"{case.slow_every} days" if way.is_dated else case.slow_every / way.days_a_unit}
    for name, (own_days, values) in case.covariates.items():
        if is_in_data:
            frame[name] = pd.Series(values, own_days).reindex(days).to_numpy()
        else:
            table = pd.DataFrame({"time": times(own_days), name: values})
            keys.setdefault("covariates", []).append({"file": table, "holds": "until"})
    return keys


def loglik(case, way):
    is_random = way.stepper in ("exact", "euler")
    effort = (
        {"particles": 1000 if way.from_tables else 4000, "replicates": 40}
        if is_random
        else {"particles": 1, "replicates": 1}
    )
    keys, made = data(case, way), model(case, way)
    values, seed = (
        case.values | {"origin": way.origin, "days": way.days_a_unit},
        int(case.rng(repr(way)).integers(2**31)),
    )
    if not way.is_panel:
        found = ef.loglik(made, keys, values, seed=seed, workers=0, **effort)
        return found.loglik, found.se if is_random else 0
    keys["file"]["ward"] = "only"
    settings = {"panel.by": "ward", "run.tracking": False, "run.report": False}
    found = ef.study("loglik", made, keys, parameters=values, seed=seed, workers=0, quiet=True, set=settings, **effort)
    return found.loglik, found.loglik_se if is_random else 0
