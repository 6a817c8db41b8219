"""Every warning's code, by what it casts doubt on, with the reason as a non-modeller would be told it."""

from dataclasses import dataclass
from typing import Literal

Basis = Literal["data", "model", "maximum", "posterior"]
"""What a result may rest on. The model is the job's, with its data."""


@dataclass(frozen=True)
class Kind:
    """A warning bears on all that rests `on` something, or else on the `sections` of one study. With neither it is a
    note.

    `names` is a pattern for the part of its text that names quantities. Among estimates it then bears only on those,
    and on what is derived from them. One that is `of_interval` leaves the point alone. `spreads` says whether it also
    bears on whatever else is computed from the estimate. One that `is_selective` marks no sentence of its sections
    unless the study says so.
    """

    reason: str = ""
    on: Basis | None = None
    sections: tuple[str, ...] = ()
    names: str | None = None
    of_interval: bool = False
    spreads: bool = True
    is_selective: bool = False


def _on(basis: Basis, reasons: dict[str, str]) -> dict[str, Kind]:
    return {code: Kind(reason, basis) for reason, codes in reasons.items() for code in codes.split()}


def _in(sections: str, reasons: dict[str, str]) -> dict[str, Kind]:
    own = tuple(sections.split())
    return {code: Kind(reason, sections=own) for reason, codes in reasons.items() for code in codes.split()}


def _of_interval(reason: str, names: str = r"interval for (.*?) (?:is|may) ", *, spreads: bool = False) -> Kind:
    return Kind(reason, "maximum", ("profiles",), names, of_interval=True, spreads=spreads)


# They say how something was read or done, and the result stands if that was as meant.
_NOTES = """
    encoding_guessed values_missing range_assumed rows_missing rows_left_out data_end_early covariate_table_unused
    start_assumed origin_assumed time_unit_assumed calendar_assumed time_zone_assumed end_assumed period_assumed
    covers_unused value_before_start step_assumed compartment_unreached default_time_assumed census_drift
    census_adjusted case_dates_missing places_empty households_untested placeholder_dates stays_duplicated stays_long
    tests_conflict tests_duplicated tests_left_out si_rescaled panel_too_large interval_missing profile_beat_search
    abc_not_adjusted abc_coverage_not_checked smc_rows_revised smc_started_again prior_simulations_failed
    start_from_differs evidence_depends_on_priors evidence_of_other_data step_unchecked
    horizon_rounded forecast_after_gap column_not_forecast origins_skipped nothing_scored truth_unlike
"""

UNKNOWN = Kind("there is a warning that needs reading", "data")
"""A user's own code, or none. Nothing says what it spares."""

KINDS: dict[str, Kind] = {
    **dict.fromkeys(_NOTES.split(), Kind()),
    "other": UNKNOWN,
    "uncoded": UNKNOWN,
    **_on(
        "data",
        {
            "some cases may be counted twice": "total_among_strata rows_repeated",
            "the counts may be running totals": "column_never_falls",
            "the table may have been misread": (
                "strata_unmatched rows_counted_once labels_alike formulas_all_zero unit_column_unused identifiers_alike"
            ),
            "some of the computation failed": "tasks_failed",
        },
    ),
    **_on(
        "model",
        {
            "the model may not be written as it was meant": "count_rounded rate_per_head counter_unfed delay_limited",
            "the model's timing may not suit the data": (
                "step_mismatch draw_timing default_time_unsuited draw_before_start"
            ),
            "the model's time step is too coarse": "rate_too_fast step_matters",
            "the data begin in mid-outbreak": "outbreak_under_way",
            "the model can explain the decline only by many unseen infections": "decline_needs_immunity",
            "the data say nothing about the model": "data_say_nothing",
            "the model fits the data badly": "benchmark_beats_model",
            "the model's predictions do not match the spread of the data": "miscalibrated_predictions",
            "the model cannot explain some of the data": (
                "surprising_observations diagnostic_filter_collapsed loglik_zero"
            ),
        },
    ),
    **_on(
        "maximum",
        {
            "the search may have missed the best fit": "starts_disagree maximum_unconfirmed modes_incomplete",
            "quite different values fit about as well": "several_modes",
            "the fit was measured too roughly": "loglik_noisy filter_too_noisy",
            "an unknown was held at a given value": "posterior_not_used",
        },
    ),
    **_on(
        "posterior",
        {
            "the sampler has not settled": "chains_not_mixed chain_at_rest smc_replicates_disagree smc_collapsed",
            "the sampler's intervals are rough": (
                "chains_low_ess abc_low_ess pmcmc_noisy_likelihood smc_noisy_likelihood"
            ),
            "the sampler may have missed other values that fit": "single_chain smc_thin_ridge",
            "the model failed at some values": (
                "smc_failed_points abc_failed_simulations abc_nan_distance abc_hidden_failures"
            ),
            "the model does not reproduce the data": "abc_data_out_of_reach abc_no_model_reaches",
            "the simulator's random numbers are faulty": "abc_ignores_rng abc_fixed_seed",
            "the simulations were matched to the data only loosely": (
                "abc_only_prior abc_threshold_not_reached abc_loose_threshold abc_posterior_blunt"
            ),
            "the intervals are too narrow": "abc_data_used_twice",
            "the correction of the approximation failed": "abc_adjustment_extrapolates abc_adjustment_dropped_draws",
            "the prior assumptions conflict with the data": "data_outside_priors",
        },
    ),
    "means_without_likelihood": Kind("the mean values do not fit the data", "posterior", spreads=False),
    "on_bound": Kind("{} is at the edge of its allowed range", "maximum", names=r"The estimate of (.*), \S+, lies on"),
    "not_identified": Kind(
        "the data do not pin down {}", "model", names=r"Fits with (.*) are about|(?:^|\. )([^:]*?) cannot affect the"
    ),
    "reported_unknown": Kind("the data do not show {}", "model", names="(share reported)"),
    "estimate_biased": Kind(
        "{} is biased in simulated outbreaks", "maximum", names="outbreaks (.*) is estimated at", spreads=False
    ),
    "posterior_single_value": Kind("the sampler never moved {}", "posterior", names=r"draws have (.*)\. Either"),
    "parameter_hardly_moved": Kind(
        "{} mostly repeats what was assumed", "posterior", names="hardly moved (.*): the posterior"
    ),
    "abc_parameter_not_predicted": Kind(
        "{} mostly repeats what was assumed", "posterior", names="No feature predicts (.*) in the pilot"
    ),
    "abc_intervals_too_narrow": Kind("the interval of {} is too narrow", "posterior", names=r"seldom for (.*)\. They"),
    "abc_intervals_too_wide": Kind(
        "the interval of {} is too wide", "posterior", names=r"often for (.*)\. The thr", spreads=False
    ),
    "interval_open_data": _of_interval("the data set no limit to {} on one side", spreads=True),
    "interval_open_range": _of_interval("the allowed range cuts off the interval of {}", spreads=True),
    "interval_on_bound": _of_interval(
        "an allowed range narrows the interval of {}", r"sets (.*)\. Widen", spreads=True
    ),
    "interval_open_grid": _of_interval("an end of the interval of {} was not found"),
    "interval_open_effort": _of_interval("an end of the interval of {} was not found"),
    "interval_rough": _of_interval("an end of the interval of {} is rough"),
    "refit_unconfirmed": _of_interval("the interval of {} may be too narrow"),
    "profile_incomplete": _of_interval("the interval of {} rests on too few fits", "The profile of (.*) lacks"),
    "rt_mostly_prior": Kind("some windows have too few cases to tell", sections=("rt",), is_selective=True),
    **_in(
        "rt",
        {
            "daily cases had to be reconstructed from totals": "rt_from_totals",
            "the cases seem to be reported in batches": "rt_batched",
            "imported cases may be counted as local ones": "rt_imported_included",
            "the serial interval skips days": "si_days_skipped",
        },
    ),
    **_in(
        "prediction history counterfactual forecast backtest",
        {
            "some of the doubt about the parameters is left out": "region_not_filled doubt_left_out",
            "the doubt about the parameters is carried only roughly": "region_rough",
            "it rests on too few distinct simulated outbreaks": "paths_collapsed",
            "some simulations could not follow the data": "sets_lost",
        },
    ),
    **_in(
        "forecast backtest",
        {
            "the forecast counts do not feed back into the model": "forecast_not_fed_back",
            "part of a forecast period is counted before it is fully reported": "forecast_incomplete",
            "some simulations could not follow the data": "forecast_filters_lost",
        },
    ),
    **_in(
        "backtest",
        {
            "some forecasts rest on too few draws": "few_draws_count",
            "the model failed at some values": "draws_failed",
            "the data do not show what was known at each date": "revisions_unknown",
        },
    ),
    **_in(
        "counterfactual",
        {
            "a scenario's change may not have its full effect": "change_too_late",
            "left unchanged, the model hardly ever repeats what happened": "course_not_repeated",
        },
    ),
    **_in("sensitivity", {"a scenario could not be fitted": "scenario_failed"}),
    **_in("recovery", {"some simulated outbreaks could not be fitted": "recovery_incomplete"}),
    **_in(
        "scenarios",
        {
            "the estimates are taken as exact": "estimates_taken_as_exact",
            "the values come from another model": "fit_of_another_model",
        },
    ),
    **_in(
        "comparison",
        {"a variant could not be fitted": "variant_failed", "the best variants are too close to rank": "variants_tied"},
    ),
    **_in(
        "model_choice",
        {
            "the best models are too close to rank": "abc_models_tied",
            "data like these hardly tell the models apart": "abc_models_alike",
            "the ranking has not settled": "abc_choice_unsettled",
        },
    ),
}

STEPS = {name: name for name in ("history", "counterfactual", "forecast", "backtest", "sensitivity", "scenarios", "rt")}
STEPS |= {"compare": "comparison", "predict": "prediction"}
"""The studies that leave the estimate as it is, with their sections. What only they warn of bears only on them."""

PARTS = {"Variant ": "comparison", "Scenario ": "sensitivity", "Model ": "model_choice"}
"""A warning that opens with one of these and a quoted name is about that section's own fits, whatever its code."""
