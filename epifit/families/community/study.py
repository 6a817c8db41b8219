"""Where a community's infections happen, and whether that holds when its network is changed."""

import time
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from epifit.errors import InputError, suggest
from epifit.families.community import report
from epifit.families.community.kernel import NEVER
from epifit.families.community.model import COMMUNITY, Community
from epifit.fingerprint import Fingerprint
from epifit.job.context import Child, Context
from epifit.job.estimates import Estimate, Given, Posterior
from epifit.job.study import Study, StudyResult
from epifit.job.unknowns import fixed_values
from epifit.language.calendar import Calendar
from epifit.runtime.tasks import Plan, Task, all_of
from epifit.settings import Count, Settings

UNCHANGED = "unchanged"
_RUNS_PER_TASK = 100


class CommunityOutputs(Settings):
    """`split` lists, by place type, percentiles of size above which places are split; `resize` lists factors."""

    runs: Count = 1000
    split: dict[str, tuple[Annotated[float, Field(gt=0, le=100)], ...]] = {}
    resize: tuple[Annotated[float, Field(gt=0, le=100)], ...] = ()


@dataclass(frozen=True, eq=False)
class OnNetwork:
    model: Community

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return self.model.fingerprint

    @cached_property
    def format_1_digest(self) -> str:
        return self.model.format_1_digest

    def prepare(self) -> None:
        pass


def _settings_of(model: Community) -> list[str]:
    return [*model.place_types, COMMUNITY]


def _groups(model: Community) -> tuple[np.ndarray, Any]:
    people = model.network.people
    return pd.MultiIndex.from_arrays([people[model.attribute], people.sex]).factorize(sort=True)


def tally(
    shared: OnNetwork, rng: np.random.Generator, values: dict[str, np.ndarray], change: dict[str, Any]
) -> dict[str, Any]:
    """Each task draws its own changed network, so that the results average over the random change too."""
    model = shared.model
    if "split" in change:
        model = model.on(model.network.split(change["split"], change["percentile"], rng))
    elif "resize" in change:
        model = model.on(model.network.resized(change["resize"], rng))
    sources, count = model.sources(values, rng), len(_settings_of(model))
    setting = np.minimum(sources, count - 1)  # the well-mixed rules count together
    memberships = [*model.network.links.type.value_counts().reindex(model.place_types, fill_value=0), sources.shape[1]]
    found = {
        "infections": np.stack([(setting == k).sum(axis=1) for k in range(count)], axis=1),
        "memberships": np.array(memberships),
    }
    if not change:
        group, sizes = _groups(model)[0], model.household_sizes[model.households]
        found["positivity"] = np.stack(
            [(sources[:, group == g] != NEVER).mean(axis=1) for g in range(group.max() + 1)], axis=1
        )
        found["by_size"] = np.stack([np.bincount(sizes, (setting == k).sum(axis=0)) for k in range(count)], axis=1)
    return found


def _changes(model: Community, settings: CommunityOutputs) -> dict[str, dict[str, Any]]:
    for kind in set(settings.split) - set(model.place_types[1:]):
        raise InputError(
            f"community.split: places of the type {kind!r} cannot be split. {suggest(kind, model.place_types[1:])}"
        )
    splits = {
        f"{k} split at {p:g}%": {"split": k, "percentile": p} for k, listed in settings.split.items() for p in listed
    }
    return {
        UNCHANGED: {},
        **splits,
        **{f"{100 * factor:g}% of households": {"resize": factor} for factor in settings.resize},
    }


@dataclass(frozen=True, kw_only=True, eq=False)
class CommunityResult(StudyResult):
    """With a posterior, `sitp` holds its means."""

    key = "community"

    estimate_kind: str
    runs: int
    shares: dict[str, float]
    sitp: dict[str, float]


def check(context: Context, settings: CommunityOutputs) -> float:
    if not isinstance(context.model, Community):
        raise InputError("The study 'community' needs the model 'community'.")
    fixed_values(context.model, context.job, Calendar())
    return settings.runs * len(_changes(context.model, settings))


def pace(context: Context, settings: CommunityOutputs) -> float:
    values = _draws(context, 16)
    context.model.sources(values, context.rng("check"))
    began = time.perf_counter()
    context.model.sources(values, context.rng("check"))
    return (time.perf_counter() - began) / 16


def _draws(context: Context, runs: int) -> dict[str, np.ndarray]:
    estimate: Estimate = context.estimate(Posterior, Given)
    values = fixed_values(context.model, context.job, Calendar()) | estimate.draw(runs, context.rng("community"))
    return {name: np.full(runs, value) for name, value in values.items()}


def _spread(values: np.ndarray, prefix: str = "") -> dict[str, np.ndarray]:
    low, high = np.quantile(values, [0.025, 0.975], axis=0)
    return {prefix or "mean": values.mean(axis=0), f"{prefix}_low".lstrip("_"): low, f"{prefix}_high".lstrip("_"): high}


def plan(context: Context, settings: CommunityOutputs) -> Plan[CommunityResult]:
    model, draws = context.model, _draws(context, settings.runs)
    shared, changes, names = OnNetwork(model), _changes(model, settings), _settings_of(model)
    parts = [
        {name: v[first : first + _RUNS_PER_TASK] for name, v in draws.items()}
        for first in range(0, settings.runs, _RUNS_PER_TASK)
    ]
    tasks = [
        Task(f"community/{name}/{number}", tally, shared, {"values": values, "change": change}, len(values["gamma"]))
        for name, change in changes.items()
        for number, values in enumerate(parts)
    ]
    results = iter((yield from all_of(tasks)))
    by_network = {name: [next(results) for _ in parts] for name in changes}
    frames = []
    for name, own in by_network.items():
        infections = np.concatenate([part["infections"] for part in own])
        shares = infections / np.maximum(infections.sum(axis=1, keepdims=True), 1)
        risks = np.concatenate([part["infections"] / np.maximum(part["memberships"], 1) for part in own])
        frames.append(
            pd.DataFrame({"network": name, "setting": names, **_spread(shares, "share"), **_spread(risks, "risk")})
        )
        context.record(
            Child(
                f"network {name}",
                changes[name],
                {f"share_{n}": s for n, s in zip(names, shares.mean(axis=0), strict=True)},
            )
        )

    unchanged, groups = by_network[UNCHANGED], _groups(model)[1]
    positivity = np.concatenate([part["positivity"] for part in unchanged])
    by_size = pd.DataFrame(sum(part["by_size"] for part in unchanged), columns=names).rename_axis("household_size")
    by_size = by_size[by_size.sum(axis=1) > 0]
    tables = {
        "settings": frames[0].drop(columns="network"),
        "positivity": groups.to_frame(index=False, name=["group", "sex"]).assign(**_spread(positivity)),
        "sources_by_household_size": by_size.div(by_size.sum(axis=1), axis=0)
        .reset_index()
        .melt("household_size", None, "setting", "share"),
    }
    if len(frames) > 1:
        tables["network_changes"] = pd.concat(frames, ignore_index=True)
    estimate: Estimate = context.estimate(Posterior, Given)
    sitp = {name: values[0] for name, values in model.quantities(draws).items()} | dict(estimate.derived)
    shares_by_setting = dict(zip(names, frames[0].share, strict=True))
    return CommunityResult(
        tables=tables, estimate_kind=estimate.kind, runs=settings.runs, shares=shares_by_setting, sitp=sitp
    )


STUDY = Study(
    CommunityOutputs,
    check,
    plan,
    {"settings": report.settings_section, "network_changes": report.network_changes_section},
    uses=(Posterior, Given),
    effort=("runs",),
    pace=pace,
    method=2,
)
