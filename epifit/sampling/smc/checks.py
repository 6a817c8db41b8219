"""Equally weighted draws from a sample, their Monte Carlo errors, and the warnings that those call for."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epifit.cautions import Caution
from epifit.inference.tempering import resample
from epifit.sampling.posterior import summarise
from epifit.sampling.smc.filters import Filters
from epifit.sampling.smc.luck import worded_place
from epifit.sampling.smc.sample import Evidence, Sample

CHAINS = 4
_EVIDENCE_SE, _MEAN_SE = 0.15, 0.07
_FEWEST_EFFECTIVE, _STUCK, _MANY_PIECES = 0.25, 0.6, 20
_NOISY_VARIANCE, _NOISY_FACTOR = 2.0, 4
_RARE_FAILURES = 0.002


@dataclass(frozen=True)
class Draws:
    """Copies of a point lie side by side, so that ArviZ sees them as autocorrelation."""

    parameters: dict[str, np.ndarray]
    derived: dict[str, np.ndarray]
    replicates: np.ndarray
    table: pd.DataFrame
    """A row for each quantity. `mean_se` comes from the replicates."""


def equal_draws(sample: Sample, filters: Filters) -> Draws:
    chosen = resample(sample.log_weights, CHAINS * filters.settings.population, filters.rng)
    parameters, replicates = filters.chart.joint.inferred(sample.points[chosen]), sample.replicates[chosen]
    quantities = filters.target.spec.quantity_draws(
        filters.chart.known.values | parameters, filters.target.series.final_time
    )
    derived = {name: values for name, values in quantities.items() if np.ndim(values)}
    count = sample.replicates.max() + 1

    def mean_se(values: np.ndarray) -> float:
        pulls = np.bincount(replicates, values - values.mean(), count) / len(values)
        return math.sqrt(count / (count - 1) * np.square(pulls).sum())

    with np.errstate(invalid="ignore", over="ignore"):  # a derived quantity may be infinite
        table = summarise(parameters | derived).assign(mean_se=[*map(mean_se, (parameters | derived).values())])
    return Draws(parameters, derived, replicates, table)


def sample_cautions(sample: Sample, evidence: Evidence, draws: Draws, filters: Filters) -> list[Caution]:
    found, settings = _failure_cautions(filters), filters.settings
    if sample.ess < _FEWEST_EFFECTIVE * filters.wanted_draws or sample.correlation > _STUCK:
        finding, remedy = (
            (f"moves left a correlation of {sample.correlation:.2f} with where its points were", " and smc.most_moves")
            if sample.correlation > _STUCK
            else (f"its {len(sample.points):,} points count for {sample.ess:,.0f}", "")
        )
        text = (
            f"The population has collapsed: {finding}. Intervals may be too narrow and the evidence wrong. "
            f"Raise smc.population{remedy}."
        )
        found.append(Caution("smc_collapsed", text))
    if sample.pieces >= _MANY_PIECES:
        text = (
            f"The posterior is a thin, curved ridge or has many modes: {sample.pieces} normal laws could not follow it "
            "well. Its ends may be partly lost, and the intervals too narrow. Infer the combination that the data fix "
            "in place of one of its parameters."
        )
        found.append(Caution("smc_thin_ridge", text))
    judged = [] if filters.is_for_evidence else list(draws.parameters)
    own = draws.table[draws.table.quantity.isin(judged) & (draws.table.sd > 0)]
    unsure = (own.mean_se / own.sd).set_axis(own.quantity).loc[lambda errors: errors > _MEAN_SE].nlargest(5)
    doubts = [f"the mean of {name} one of {error:.2f} posterior SD" for name, error in unsure.items()]
    if doubts or not evidence.se <= _EVIDENCE_SE:
        text = (
            f"The {len(evidence.replicates)} replicates disagree: "
            + ", ".join([f"the log evidence has a standard error of {evidence.se:.2g}", *doubts])
            + ". The true errors may be larger still. Raise smc.population."
        )
        found.append(Caution("smc_replicates_disagree", text))
    if sample.lucky is not None or sample.variance > max(_NOISY_VARIANCE, _NOISY_FACTOR * settings.variance):
        finding = (
            f"{sample.lucky_share:.0%} of the draws, most with {worded_place(filters, sample, sample.lucky)}, owe "
            "their weight to a lucky filter"
            if sample.lucky is not None
            else f"the log-likelihood has a variance of {sample.variance:.2g} or more"
        )
        text = (
            f"With {sample.particles:,} particles, {finding}. Noisier places drop out unseen, so the posterior may be "
            "cut off and the evidence too low, by more than the stated errors. Raise "
            f"smc.{'particles' if settings.particles else 'most_particles'}, or keep the observations' noise from "
            "being so small."
        )
        found.append(Caution("smc_noisy_likelihood", text))
    return found


def _failure_cautions(filters: Filters) -> list[Caution]:
    """Moves also try the priors' far tails, where a rare failure costs no weight."""
    rounds = pd.DataFrame(filters.rounds)
    drawn = rounds[rounds.action.isin(["draw", "go on"])]
    shares = (drawn.failed / drawn.filters)[
        (drawn.stage == "explore") | (drawn.failed > _RARE_FAILURES * drawn.filters)
    ]
    if not shares.any():
        return []
    places = {"from the priors": drawn.stage == "explore", "near the posterior": drawn.stage != "explore"}
    counts = [
        f"{drawn.failed[rows].sum():,} of {drawn.filters[rows].sum():,} draws {place}"
        for place, rows in places.items()
        if rows.any()
    ]
    text = (
        f"The model failed at {' and '.join(counts)}. Those count as having a likelihood of 0, which may cut the "
        f"posterior off and lower the evidence. Mend the model or narrow the priors. First: {filters.first_failure}"
    )
    return [Caution("smc_failed_points", text)]
