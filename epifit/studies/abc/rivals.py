"""The models of `[[abc.models]]`, each with its priors, and all with the job's data and the job's features."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epifit.errors import InputError
from epifit.fingerprint import Fingerprint, fingerprint
from epifit.inference.space import Space
from epifit.job.context import Context
from epifit.job.strata import each_stratum
from epifit.job.unknowns import Unknowns, fixed_values, unknowns
from epifit.job.variants import require_distinct
from epifit.language.builder import Model
from epifit.language.calendar import Calendar
from epifit.simulator import Observed, Simulator
from epifit.studies.abc.comparison import Comparison, Compartmental, have_failed, read_comparison, read_model
from epifit.studies.abc.settings import Abc, Rival
from epifit.studies.abc.tasks import not_negative, tally_of

OWN = "as in the job"


@dataclass(frozen=True, eq=False)
class Candidate:
    """`order` puts what its model simulates in the order of the job's data, which `comparison` holds."""

    comparison: Comparison
    model: Simulator
    observed: Observed
    order: np.ndarray
    known: Unknowns
    code: Fingerprint

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return fingerprint(self.comparison, self.code, self.observed.design, self.order, self.known)

    def prepare(self) -> None:
        pass


def candidate_batch(candidate: Candidate, rng: np.random.Generator, size: int, learns: bool) -> dict[str, Any]:
    """Simulations from the priors. Those that failed are left out, and so count against the model."""
    comparison, known = candidate.comparison, candidate.known
    joint = known.for_populations(candidate.model.allows)
    values = joint.columns(joint.sample(size, rng) if known.priors else np.empty((size, 0)))
    data = candidate.model.simulate(values, candidate.observed, rng)[:, candidate.order]
    features = comparison.model.features(data, comparison.observed)
    named = {name: values[name] for name in known.priors or values}
    if learns:
        is_sound = ~have_failed(data, features)
        distances, kept = np.where(is_sound, 0, np.inf), comparison.offsets(features)
    else:
        is_sound = comparison.are_sound(data, features)
        distances, kept = not_negative(comparison.distances(features), named), features
    tally = tally_of(np.column_stack(list(named.values())), is_sound, features, distances)
    return {"features": kept[np.isfinite(distances)], "tally": tally}


def read_candidates(context: Context, settings: Abc) -> dict[str, Candidate]:
    """The job's own model comes first."""

    def read() -> dict[str, Candidate]:
        require_distinct([OWN, *(rival.name for rival in settings.models)], "abc.models")
        own = read_comparison(context, settings)
        order = np.arange(len(own.observed.values))
        found = {OWN: Candidate(own, own.model, own.observed, order, unknowns(context), own.fingerprint)}
        for rival in settings.models:
            try:
                found[rival.name] = _candidate(_varied(context, rival), own, rival)
            except InputError as error:
                raise InputError(f"abc.models, {rival.name!r}: {error}") from None
        return found

    return context.read("abc.models", read)


def _varied(context: Context, rival: Rival) -> Context:
    """What the job says of a parameter holds if the model has it, and the rival says nothing of it."""
    job, section = context.job, rival.model or context.job.model
    model = (context.varied(model=section) if rival.model else context).model
    names = model.parameter_names if isinstance(model, Model) else list(model.defaults)
    has = {*names, *(name.partition("[")[0] for name in names)}
    said = {*rival.parameters, *rival.priors}

    def inherited(given: dict[str, Any]) -> dict[str, Any]:
        bare = {name: name.partition("[")[0] for name in given}
        return {name: value for name, value in given.items() if bare[name] in has and not {name, bare[name]} & said}

    return context.varied(
        model=section,
        parameters=inherited(job.parameters) | rival.parameters,
        estimate=inherited(job.estimate),
        priors=inherited(job.priors) | rival.priors,
    )


def _candidate(context: Context, own: Comparison, rival: Rival) -> Candidate:
    model, table, known_by = read_model(context)
    code, observed = fingerprint(known_by), model.read(table)
    order = np.arange(len(observed.values))
    if isinstance(model, Compartmental) and isinstance(own.model, Compartmental):
        if odd := sorted(set(observed.labels) ^ set(own.observed.labels)):
            raise InputError(
                f"it does not observe the same data as the job's model: only one of them has {odd[0]!r}. Models can "
                "be compared on the same observations only."
            )
        if list(observed.labels) != list(own.observed.labels):
            places = {label: place for place, label in enumerate(observed.labels)}
            order = np.array([places[label] for label in own.observed.labels])
    if not np.array_equal(observed.values[order], own.observed.values):
        raise InputError(
            f"its {len(order):,} observed values are not the {len(own.observed.values):,} of the job's model. Models "
            "can be compared on the same observations only."
        )
    return Candidate(own, model, observed, order, _unknowns(context, rival), code)


def _unknowns(context: Context, rival: Rival) -> Unknowns:
    """A rival may have nothing to infer, or fix one stratum of a parameter that has a prior."""
    job, is_declared = context.job, isinstance(context.model, Model)
    if not job.priors and not job.estimate:
        values = context.problem.values if is_declared else fixed_values(context.model, job, Calendar(job.data.origin))
        return Unknowns(values, Space(()), {})
    known, model = unknowns(context), context.problem.spec if is_declared else context.model
    fixed = set(each_stratum(model, rival.parameters)) - set(each_stratum(model, rival.priors))
    return known.without(*fixed)
