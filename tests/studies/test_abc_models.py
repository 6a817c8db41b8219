"""ABC's choice of model against exact Bayes factors."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import LOCAL, NO_EXTRAS, SIS_CASES, sis, sis_exact

import epifit as ef
from epifit.cli.output import print_summary

COUNTS = np.array([0, 3, 1, 0, 0, 4, 1, 0, 2, 1])
EVEN = {"p": {"uniform": [0, 1]}}


def choose(model, priors, models, data=None, report=False, **settings):
    keys = {"set": NO_EXTRAS | {"priors": priors, "run.report": report}}
    return ef.study("abc", model, data, models=models, **{"generations": 2} | settings, **LOCAL | keys)


def assert_probabilities(found, exact, slack=0.0):
    table = found.tables["model_choice"]
    assert (np.abs(table.probability - np.divide(exact, np.sum(exact))) <= 4.5 * table.se + slack).all(), table


def codes(found):
    return set(found.summary["warning_codes"])


def coin(heads=8, tosses=10):
    return ef.Simulator("coin", lambda p, rng: [rng.binomial(tosses, p["p"])], {"p": 0.5}, [heads])


def test_probabilities_and_how_often_the_choice_is_right(capsys):
    rivals = [
        {"name": "fair", "parameters": {"p": 0.5}, "odds": 2},
        {"name": "loaded", "priors": {"p": {"beta": [8, 2]}}},
    ]
    found = choose(coin(), EVEN, rivals, report=True, model_runs=6000, population=400)
    laws = stats.betabinom(10, 1, 1), stats.binom(10, 0.5), stats.betabinom(10, 8, 2)
    chances = np.array([law.pmf(range(11)) for law in laws])
    assert_probabilities(found, chances[:, 8] * [1, 2, 1])
    chosen = np.argmax(chances.T * [1, 2, 1], axis=1)
    table = found.tables["model_choice"]
    np.testing.assert_allclose(table.recognised, [chances[k, chosen == k].sum() for k in range(3)], atol=0.15)
    assert table.se.max() < 0.015 and list(table.prior) == [0.25, 0.5, 0.25]
    assert "Robert et al. 2011" in (found.folder / "report.html").read_text()
    print_summary(found.summary, found.folder, False)
    assert f"{table.probability[2]:.3f}" in capsys.readouterr().out


def poisson_or_geometric(features, counts, **settings):
    size, total = len(counts), counts.sum()
    poisson = ef.Simulator(
        "poisson", lambda p, rng: rng.poisson(p["rate"], size), {"rate": 1}, counts, summaries=features
    )
    geometric = ef.Simulator("geometric", lambda p, rng: rng.geometric(p["p"], size) - 1, {"p": 0.5}, counts)
    rivals = [{"name": "geometric", "model": geometric, "priors": EVEN}]
    first = special.gammaln(total + 1) - (total + 1) * np.log(size + 1) - special.gammaln(counts + 1).sum()
    exact = np.exp([first, special.betaln(size + 1, total + 1)])
    return choose(poisson, {"rate": {"exponential": 1}}, rivals, **settings), exact


def test_the_answer_is_that_given_the_jobs_summaries():
    """The example of Robert et al. (2011): the sum is sufficient within each model, and not between them."""
    counts = np.array([1, 2, 1, 1, 2, 1, 1, 1, 1, 1])
    found, exact = poisson_or_geometric(np.sum, counts, model_runs=10_000, population=300)
    assert_probabilities(found, [stats.nbinom.pmf(12, 1, 1 / 11), stats.betanbinom.pmf(12, 10, 1, 1)])
    assert exact[0] / exact.sum() > 0.95 > 0.7 > found.summary["abc"]["models"][0]["probability"]
    assert "abc_models_alike" in codes(found)


def test_learned_summaries_give_the_exact_bayes_factor():
    def normal(mean):
        return ef.Simulator(
            "normal", lambda p, rng: rng.normal(p["mu"], 1, 4), {"mu": 0}, mean + np.array([-1, 0, 0, 1])
        )

    settings = {"summaries": "learned", "pilot": 1000, "model_runs": 5000, "population": 300, "coverage": False}
    found = choose(normal(1.0), {"mu": {"normal": [0, 2]}}, [{"name": "null", "parameters": {"mu": 0}}], **settings)
    assert_probabilities(found, stats.norm.pdf(1, 0, np.sqrt([4.25, 0.25])), slack=0.02)
    assert not {"abc_no_model_reaches", "abc_choice_unsettled"} & codes(found)


def test_doubts_about_a_choice():
    small = {"model_runs": 1000, "population": 100}
    assert {"abc_models_tied", "abc_models_alike"} <= codes(choose(coin(), EVEN, [{"name": "same"}], **small))
    assert "abc_no_model_reaches" in codes(
        choose(coin(14), EVEN, [{"name": "fair", "parameters": {"p": 0.5}}], **small)
    )


def test_a_choice_that_rests_on_distant_simulations_is_doubted():
    model = ef.Simulator("sharp", lambda p, rng: [rng.normal(p["mu"], 0.001)], {"mu": 0}, [0.0])
    near = [{"name": "near", "parameters": {"mu": 0.02}}]
    found = choose(model, {"mu": {"normal": [0, 0.5]}}, near, model_runs=2000, population=200)
    assert "abc_choice_unsettled" in codes(found)


@pytest.mark.parametrize(
    ("rivals", "message"),
    [
        ([{"name": "other", "model": coin(7)}], "'other': its 1 observed values are not the 1 of the job's"),
        ([{"name": "a"}, {"name": "a"}], "two are named 'a'"),
        ([{"name": "typo", "priors": {"q": {"uniform": [0, 1]}}}], "'typo': .*'q'"),
        ([{"name": "both", "parameters": {"p": 0.5}, "priors": EVEN}], "both a value and a prior"),
    ],
)
def test_models_that_cannot_be_compared_are_refused(rivals, message):
    with pytest.raises(ef.InputError, match=message):
        choose(coin(), EVEN, rivals)


@pytest.mark.validation
@pytest.mark.parametrize(
    "counts", [COUNTS, np.array([1, 2, 1, 1, 2, 1, 1, 1, 1, 1]), np.array([0, 0, 6, 0, 1, 0, 0, 4, 0, 1])]
)
def test_learned_summaries_tell_poisson_from_geometric_counts(counts):
    found, exact = poisson_or_geometric(np.sort, counts, summaries="learned", pilot=2000)
    assert_probabilities(found, exact, slack=0.05)


@pytest.mark.validation
def test_declared_models_against_their_exact_evidence():
    def evidence(gamma):
        return np.mean([np.exp(sis_exact(SIS_CASES, beta, gamma)[0].sum()) for beta in np.linspace(0.01, 4.99, 250)])

    data = pd.DataFrame({"day": range(1, 21), "cases": SIS_CASES})
    rivals = [
        {"name": "fast", "parameters": {"gamma": 2}},
        {"name": "known", "model": sis(), "parameters": {"beta": 1.5}},
    ]
    found = choose(sis(), {"beta": {"uniform": [0, 5]}}, rivals, data, summaries="learned", pilot=2000)
    assert_probabilities(found, [evidence(0.6), evidence(2), np.exp(sis_exact()[0].sum())], slack=0.05)
