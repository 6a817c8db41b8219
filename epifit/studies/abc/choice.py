"""The choice between the job's model and those of `[[abc.models]]`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epifit.cautions import Caution
from epifit.errors import EpifitError
from epifit.inference.abc import spreads
from epifit.inference.likelihood_free.basis import Taming
from epifit.inference.likelihood_free.choice import Reference, probabilities
from epifit.inference.likelihood_free.classifier import learn_classifier
from epifit.job.context import Child, Context
from epifit.runtime.tasks import Plan, Task, all_of, together
from epifit.studies.abc.checks import Tally
from epifit.studies.abc.comparison import Comparison
from epifit.studies.abc.pilot import batch_sizes
from epifit.studies.abc.rivals import OWN, Candidate, candidate_batch, read_candidates
from epifit.studies.abc.settings import Abc

_LARGEST_SHARE = 0.05
_TRIALS = 200
_FEWEST_SOUND = 200
_MOST_LEARNED_FROM, _MOST_SEARCHED = 100_000, 5000
_SELDOM_RIGHT = 0.7
_NEARER, _FALSE_ALARM = (4, 16, 64), 0.001
_USUAL_SHARE = 0.995


@dataclass(frozen=True, eq=False)
class Choice:
    tables: dict[str, pd.DataFrame]
    warnings: list[Caution]


def choose(context: Context, settings: Abc) -> Plan[Choice]:
    candidates = read_candidates(context, settings)
    names, comparison = list(candidates), candidates[OWN].comparison
    runs = yield from together(_simulate(name, each, settings) for name, each in candidates.items())
    rng = context.rng("abc/models")
    order = rng.permutation(sum(len(own) for own, _ in runs))
    features = np.concatenate([own for own, _ in runs])[order]
    models = np.repeat(np.arange(len(names)), [len(own) for own, _ in runs])[order]
    odds = np.array([1, *(rival.odds for rival in settings.models)])
    references = _references(comparison, settings, features, models, odds, rng)
    share = min(settings.population / len(models), _LARGEST_SHARE)

    counts = np.array([each.counts(share) for each in references])
    chances, errors = probabilities(counts.sum(axis=0), odds)
    # Halves that learn other summaries can differ by more than their counts explain.
    errors = np.maximum(errors, np.ptp([probabilities(own, odds)[0] for own in counts], axis=0) / 2)
    confusion = np.sum([each.confusion(share, _TRIALS // len(references)) for each in references], axis=0)
    trials = confusion.sum(axis=1).round().astype(int)
    table = pd.DataFrame({"model": names, "prior": odds / odds.sum(), "probability": chances, "se": errors})
    table = table.assign(accepted=counts.sum(axis=0), recognised=np.diag(confusion) / trials, trials=trials)
    for row in table.itertuples():
        context.record(
            Child(f"model {row.model}", {"model": row.model}, {"probability": row.probability, "se": row.se})
        )
    pairs = pd.MultiIndex.from_product([names, names], names=["simulated", "chosen"]).to_frame(index=False)

    warnings = [warning for _, own in runs for warning in own] + _cautions(table)
    nearer = (np.sum([each.counts(share / part) for each in references], axis=0) for part in _NEARER)
    unsettled = [warning for own in nearer for warning in _tolerance_cautions(table, own, odds)]
    wanted, best = comparison.offsets(comparison.wanted) if settings.learns else comparison.wanted, chances.argmax()
    warnings += (
        _reach_cautions(features, wanted)
        or unsettled[:1]
        or _edge_cautions(names[best], features[models == best], wanted)
    )
    shares = (confusion / trials[:, None]).ravel()
    return Choice({"model_choice": table, "model_confusion": pairs.assign(share=shares)}, warnings)


def _simulate(name: str, candidate: Candidate, settings: Abc) -> Plan[tuple[np.ndarray, list[Caution]]]:
    tasks = [
        Task(f"abc/models/{name}/{n}", candidate_batch, candidate, {"size": size, "learns": settings.learns}, size)
        for n, size in batch_sizes(settings.model_runs, settings.batch)
    ]
    results, tally = (yield from all_of(tasks)), Tally(list(candidate.known.priors or candidate.known.values))
    for result in results:
        tally.add(result["tally"])
    features = np.concatenate([result["features"] for result in results])
    if len(features) < _FEWEST_SOUND:
        shortfall = f"Only {len(features):,} of {settings.model_runs:,} simulations of {name!r} can be compared."
        raise EpifitError(" ".join([shortfall, *tally.cautions()]))
    return features, [warning.about(f"Model {name!r}") for warning in tally.cautions()]


def _references(
    comparison: Comparison,
    settings: Abc,
    features: np.ndarray,
    models: np.ndarray,
    odds: np.ndarray,
    rng: np.random.Generator,
) -> list[Reference]:
    """To learn summaries, each half of the simulations is judged by what the other half taught."""
    if not settings.learns:
        scale = spreads(features) if comparison.is_scalable and settings.scaling != "none" else 1.0
        return [Reference(features, models, comparison.aim, lambda s, aim: comparison.distances(s, scale, aim), odds)]
    found = []
    for half in (0, 1):
        taught, judged = slice(half, 2 * _MOST_LEARNED_FROM, 2), features[1 - half :: 2]
        classifier = learn_classifier(features[taught], models[taught], len(odds), rng)
        summaries = np.concatenate([classifier(part) for part in np.array_split(judged, 1 + len(judged) // 10_000)])
        aim = classifier(comparison.offsets(comparison.wanted[None]))[0]
        found.append(Reference(summaries, models[1 - half :: 2], aim, _apart, odds))
    return found


def _apart(summaries: np.ndarray, aim: np.ndarray) -> np.ndarray:
    """Rounded, so that equal features tie."""
    return np.asarray(np.round(np.linalg.norm(summaries - aim, axis=1), 10))


def _cautions(table: pd.DataFrame) -> list[Caution]:
    found, (best, second) = [], list(table.nlargest(2, "probability").itertuples())
    if best.probability - second.probability <= 2 * (best.se + second.se):
        text = (
            f"The probabilities of {best.model!r} and {second.model!r} differ by no more than Monte Carlo error. "
            "Treat them as tied, or raise abc.model_runs and abc.population."
        )
        found.append(Caution("abc_models_tied", text))
    if (right := table.prior @ table.recognised) < _SELDOM_RIGHT:
        text = (
            f"On simulations from the models, the most probable one is the true one only {right:.0%} of the time. "
            "Such data, through these summaries, seldom tell them apart: report the probabilities and not a winner."
        )
        found.append(Caution("abc_models_alike", text))
    return found


def _tolerance_cautions(table: pd.DataFrame, nearer: np.ndarray, odds: np.ndarray) -> list[Caution]:
    """`nearer` counts the nearest of the accepted simulations, which should be like a random pick of them."""
    from scipy import stats  # slow to import

    chances, accepted = probabilities(nearer, odds)[0], table.accepted.to_numpy()
    picked = stats.hypergeom(accepted.sum(), accepted, nearer.sum())
    is_unlike = np.minimum(picked.cdf(nearer), picked.sf(nearer - 1)) < _FALSE_ALARM / len(odds)
    gaps = np.abs(chances - table.probability.to_numpy())
    if not (moved := is_unlike & (gaps > 0.05)).any():
        return []
    worst = np.argmax(gaps * moved)
    text = (
        f"The probability of {table.model[worst]!r} goes from {table.probability[worst]:.2f} to {chances[worst]:.2f} "
        f"among the nearest {nearer.sum():,} of the accepted simulations, and may go on. They are not near enough to "
        "the data. Raise abc.model_runs, or narrow a vague prior. Fewer or learned summaries also bring them nearer."
    )
    return [Caution("abc_choice_unsettled", text)]


def _loneliness(features: np.ndarray, wanted: np.ndarray) -> tuple[float, np.ndarray]:
    """The squared distance to the nearest simulation: of the data, and of some simulations that stand in for them."""
    taming = Taming.of(features[:_MOST_SEARCHED])
    tamed = taming(features[:_MOST_SEARCHED])
    trials, others = np.split(tamed, [len(tamed) // 5])
    trials = np.r_[taming(wanted[None]), trials]
    squares = np.sum(trials**2, axis=1) + np.min(np.sum(others**2, axis=1) - 2 * trials @ others.T, axis=1)
    return float(squares[0]) - 1e-9, squares[1:]


def _edge_cautions(name: str, features: np.ndarray, wanted: np.ndarray) -> list[Caution]:
    """A narrow model crowds a vague one out of the accepted simulations, even where it is the less likely."""
    data, trials = _loneliness(features, wanted)
    if data <= np.quantile(trials, _USUAL_SHARE):
        return []
    text = (
        f"{name!r} is the most probable, yet the data lie at the very edge of its simulations. Those accepted are much "
        "likelier under it than the data are, so its probability may be far too high. Narrow the other models' "
        "priors, raise abc.model_runs, or learn the summaries."
    )
    return [Caution("abc_choice_unsettled", text)]


def _reach_cautions(features: np.ndarray, wanted: np.ndarray) -> list[Caution]:
    """Probabilities sum to 1 even if every model is wrong. Real data should be no lonelier than simulated ones."""
    data, trials = _loneliness(features, wanted)
    if data <= trials.max():
        return []
    text = (
        f"The data are farther from every model's simulations than any of {len(trials):,} simulations is from "
        "the rest. The probabilities say only which model is least far. Check the models and their priors."
    )
    return [Caution("abc_no_model_reaches", text)]
