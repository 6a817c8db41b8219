"""What may make a backtest's scores mislead."""

from collections.abc import Iterator, Sequence

import pandas as pd

from epifit.cautions import Caution
from epifit.conditioning.future.incomplete import incomplete_cautions
from epifit.inference.one_step import can_predict
from epifit.language.dimensions import listing
from epifit.language.landmarks import LAST_VALUE
from epifit.language.spec import ModelSpec
from epifit.studies.backtest.fits import OriginFit
from epifit.studies.backtest.settings import BacktestSettings
from epifit.studies.backtest.tables import Finished, Forecasts, fit_table


def reading_cautions(spec: ModelSpec, skipped: Sequence[str], has_versions: bool) -> Iterator[Caution]:
    if skipped:
        yield Caution(
            "origins_skipped",
            f"backtest: {len(skipped):,} forecasts were not made, and are in no score. The first: {skipped[0]}. Set "
            "backtest.first and backtest.last to leave such dates out.",
        )
    if not has_versions and any(each.name == LAST_VALUE for each in spec.covariates):
        yield Caution(
            "revisions_unknown",
            "backtest: the model takes the last rows to be incomplete, but the data have no column 'as_of', so each "
            "forecast sees them as they were completed later. Give the data's past versions.",
        )
    if silent := [each.name for each in spec.observations if not can_predict(each.law)]:
        yield Caution(
            "column_not_forecast",
            f"backtest: {listing(silent)} is fitted but not forecast. Give its Custom law a `sample`.",
        )


def fit_cautions(finished: Finished, settings: BacktestSettings) -> Iterator[Caution]:
    fits = fit_table(finished)
    if len(poor := fits[fits.effective < settings.effective / 2]):
        worst = poor.loc[poor.effective.idxmin()]
        particles = "particles" if settings.particles else "most_particles"
        yield Caution(
            "few_draws_count",
            f"backtest: in {len(poor):,} of {len(fits):,} fits too few draws count, and their intervals may be too "
            f"narrow: {worst.effective:.1f} of {worst.draws:,} for {_named(worst)}. Raise backtest.most_draws or "
            f"backtest.{particles}, narrow the priors, or allow the model more noise.",
        )
    if causes := [result["failure"] for _, result in finished if result["failed"]]:
        yield Caution(
            "draws_failed",
            f"backtest: the model failed at {fits.failed.sum():,} draws of the parameters, which count as impossible. "
            f"Mend the model or narrow the priors. First: {causes[0]}",
        )


def partly_past_cautions(fits: Sequence[OriginFit]) -> Iterator[Caution]:
    """One stands for all."""
    parts = (part for fit in fits for part in fit.parts)
    found = (incomplete_cautions(part.case.future, part.case.rows, part.values, "backtest") for part in parts)
    yield from next(filter(None, found), ())


def score_cautions(forecasts: Forecasts, truth: str) -> Iterator[Caution]:
    table = forecasts.table
    if len(unlike := table[forecasts.is_unlike]):
        first = unlike.iloc[0]
        yield Caution(
            "truth_unlike",
            f"backtest: {len(unlike):,} forecasts are not scored, since the value in {truth} covers a longer or a "
            f"shorter time. The first is of {first.variable!r} at {first.date or first.time}. To score them, give "
            "final values for the same periods as backtest.truth.",
        )
    if table.observed.isna().all():
        yield Caution(
            "nothing_scored",
            f"backtest: the forecasts are made, but {truth} has none of the values that they are of. To score them, "
            "give later versions, or a file of final values as backtest.truth.",
        )


def _named(fit: pd.Series) -> str:
    return f"{fit.unit!r} as of {fit.as_of}"
