"""The study `history`, against the forward-backward algorithm and closed forms."""

import numpy as np
import pandas as pd
import pytest
import sympy
from hidden_problems import REPORTS, TRICKLE, assert_follows, assert_poisson, pick, run, sis_smoothed, table, trickle
from posterior_problems import CHAIN_PRIORS, curved_ridge, on_a_grid, regression, two_modes
from scipy import special, stats
from support import SIS_CASES, arrivals, assert_same_tables, cli, paths, rng, series, sis

import epifit as ef
from epifit.conditioning.variables import is_sum_of
from epifit.inference import lineage


def infected(result):
    return result.tables["history"].query("variable == 'I'")


def codes(result):
    return set(result.summary["warning_codes"])


@pytest.mark.parametrize("rows", [20, pytest.param(1000, marks=pytest.mark.validation)])
def test_history_is_the_forward_backward_algorithm(rows):
    cases = paths(sis(), series(range(rows + 1)), 1)["cases"][0, 1:]
    result = run("history", sis(), table(cases=cases))
    about = result.summary["history"]
    errors = assert_follows(infected(result), sis_smoothed(cases)[0], about["distinct"])[1:]
    print(f"{about}; errors in SDs: typical {errors.std():.3f}, worst {np.abs(errors).max():.3f}, first {errors[:5]}")
    assert about["distinct"] > 500 and about["estimate_kind"] == "given" and not result.warnings


@pytest.mark.validation
@pytest.mark.parametrize("kind", ["posterior", "maximum"])
def test_history_carries_the_parameters_doubt(kind):
    """A maximum's sets lie evenly in the square roots, or in the logarithms where the region reaches a range's top."""
    shares = (np.arange(40) + 0.5) / 40
    if kind == "posterior":
        keys, grid = {"priors": CHAIN_PRIORS}, [(b, g) for b in 0.2 * 40**shares for g in 0.1 + 1.9 * shares]
    else:
        keys = {"estimate": {"gamma": [0.01, 9]}, "search.starts": 4}
        grid = [(1.5, root**2) for root in 0.1 + 2.9 * (np.arange(400) + 0.5) / 400]
    laws, logliks = zip(*(sis_smoothed(SIS_CASES, *point) for point in grid), strict=True)
    result = run("history", sis(), table(cases=SIS_CASES), keys)
    errors = assert_follows(infected(result), np.tensordot(special.softmax(logliks), laws, 1), 500)
    print(f"{kind}: worst error {np.abs(errors).max():.3f} SD")
    assert result.summary["history"]["estimate_kind"] == kind


def test_a_maximum_gives_sets_that_cover_as_its_interval_does():
    counts = [4, 0, 3, 1]
    result = run("history", arrivals(), table(y=counts), {"estimate": {"rate": [0.01, 50]}, "search.starts": 2})
    total, jeffreys = pick(result.tables["history_totals"], variable="arrived", measure="total"), stats.gamma(8.5)
    assert result.summary["steps"] == ["search", "history"]
    assert jeffreys.cdf([total.q025, total.median, total.q975]) == pytest.approx([0.025, 0.5, 0.975], abs=0.02)
    assert total.mean == pytest.approx(8.5, abs=0.2)


def test_totals_first_times_and_missed_cases_of_a_panel_with_a_gap():
    gappy = TRICKLE.assign(reports=[0, 0, None, None, 1, 2, 0, 4], exposure=[0.05] * 4 + [1] * 4)
    data = pd.concat([TRICKLE.assign(ward="A"), gappy.assign(ward="B")])
    tables = run("history", trickle(), data, {"panel.by": "ward"}).tables
    totals, missed = tables["history_totals"], tables["history_missed"]
    in_a, in_b = 0.75 * 6 * 12, 0.75 * 6 * 4.1
    for name in ("cases", "ever"):
        assert_poisson(pick(totals, unit="A", variable=name, measure="total"), in_a, sum(REPORTS))
        assert_poisson(pick(totals, unit="all units", variable=name, measure="total"), in_a + in_b + 0.6, 20)
    assert_poisson(pick(missed, unit="B", measure="missed"), in_b)
    none_yet = np.exp(-np.cumsum([0, 0.225, 0.225, 0.3, 0.3]))
    assert pick(totals, unit="B", variable="cases", measure="first_time").mean == pytest.approx(none_yet.sum(), abs=0.2)
    assert "total" not in set(totals.query("variable in ['ill', 'share_ill']").measure)
    # A ratio that has no value in some paths is summed up over the others.
    assert 0 < pick(tables["history"], unit="B", variable="share_ill", time=1).mean <= 1
    whole = tables["history_paths"].query("unit == 'A'")
    assert (whole.groupby("path").cases.cumsum() == whole.ever).all()


def test_a_filter_that_runs_twice_gives_the_same_paths(monkeypatch):
    arguments = sis().freeze(), series(range(21), {"cases": [np.nan, *SIS_CASES]}), sis().freeze().defaults, 0, 64, 5
    kept = lineage.trace(*arguments, rng())
    monkeypatch.setattr(lineage, "MOST_KEPT_BYTES", 0)
    assert np.array_equal(lineage.trace(*arguments, rng()).states, kept.states)


@pytest.mark.parametrize(
    ("settings", "text"),
    [({"filters": 2, "particles": 64, "paths": 400}, "descend from"), ({"particles": 16, "paths": 100}, "a filter")],
)
def test_collapsed_paths_are_warned_of(settings, text):
    result = run("history", sis(), table(cases=[*SIS_CASES, 10, 0, 12, 0, 11] * 2), **settings)
    assert codes(result) == {"paths_collapsed"} and any(text in warning for warning in result.warnings)


def test_bad_input_is_named():
    with pytest.raises(ef.InputError, match=r"history.variables cannot be 'il'.*'ill'"):
        run("history", trickle(), TRICKLE, variables="il")
    with pytest.raises(ef.InputError, match=r"None of .* particles can explain the data of time 1"):
        run("history", trickle(), TRICKLE, parameters={"rate": 0}, most_particles=100)


def test_only_what_counts_has_a_total():
    a, b, c, state = sympy.symbols("a b c state")
    names = {"a", "b"}, {"a", "b", "state"}
    assert all(is_sum_of(each, *names) for each in (a, a + 2 * b, c * a, c * (a + b)))
    assert not any(is_sum_of(each, *names) for each in (c, a / state, a / b, a * b, a + c, a**2, a / (a + b)))


@pytest.mark.validation
def test_strata_through_the_command_line_on_any_number_of_workers(tmp_path):
    (tmp_path / "m.py").write_text(
        "import epifit as ef\n"
        "model = ef.Model('ages')\n"
        "rate = model.parameter('rate', ef.by_stratum(['young', 'old'], [4, 8]))\n"
        "cases = model.counter('cases', strata=rate)\n"
        "model.flow(None, model.compartment('ill', 0 * rate), rate, count=cases)\n"
        "model.observe('reports', ef.Binomial(cases, 0.5))\n"
    )
    table(**{"reports[young]": [1, 2, 3], "reports[old]": [4, 5, 3]}).to_csv(tmp_path / "d.csv", index=False)
    (tmp_path / "job.toml").write_text(
        "study = ['history', 'counterfactual']\nmodel.file = 'm.py'\ndata.file = 'd.csv'\nrun.tracking = false\n"
        "[[counterfactual.scenarios]]\nname = '<b>'\nafter = 1\nparameters = { rate = 'rate / 2' }\n"
        "[[counterfactual.scenarios]]\nname = 'same'\nafter = 1\n"
    )
    for workers in (0, 2):
        printed = cli("run", tmp_path / "job.toml", "--workers", workers, "--out", tmp_path / str(workers)).stdout
    result = ef.load(tmp_path / "2")
    assert_same_tables(result, ef.load(tmp_path / "0"))
    assert_poisson(pick(result.tables["history_missed"], variable="cases", measure="missed"), 18)
    averted = pick(result.tables["averted"], scenario="<b>", variable="cases", measure="averted")
    assert averted.mean == pytest.approx(12, abs=4.5 * averted.mean_se)
    assert "fewer cases" in printed and "<b>" not in (tmp_path / "2" / "report.html").read_text()


def region_sets(problem, ranges, **parameters):
    keys = {"estimate": ranges, "search.starts": 16, "parameters": parameters}
    sets = run("history", problem.model, problem.data, keys).tables["history_parameters"]
    return sets.drop(columns="path")


@pytest.mark.validation
def test_a_region_with_two_modes_a_curved_ridge_or_many_parameters():
    a = region_sets(two_modes(), {"a": [-6, 6]}, steep=9).a
    grid = np.linspace(-6, 6, 60_001)
    logliks = sum(stats.norm.logpdf(y, grid**2 * np.where(grid > 0, 1, 9), 0.5) for y in two_modes().data.y)
    assert (a > 0).mean() == pytest.approx(special.softmax(logliks)[grid > 0].sum(), abs=0.04)

    ridge = region_sets(curved_ridge(), {"a": [0.5, 4], "b": [0.2, 5]}, noise=0.2)
    a, b = np.linspace(0.5, 4, 2000)[:, None], np.geomspace(0.2, 5, 2000)
    _, moments = on_a_grid(-5 * (b * a**2 - 4.04) ** 2 / 0.08, a=a, b=b)
    for name, (mean, sd) in moments.items():
        assert (ridge[name].mean(), ridge[name].std()) == pytest.approx((mean, sd), abs=0.12 * sd)

    problem = regression(12)
    sets, x = region_sets(problem, {f"b{k}": [-9, 9] for k in range(12)}), problem.data.filter(like="x").to_numpy()
    sds = 0.5 * np.sqrt(np.diag(np.linalg.inv(x.T @ x)))
    assert np.abs((sets.mean() - np.linalg.lstsq(x, problem.data.y)[0]) / sds).max() < 0.15
    assert np.abs(sets.std() / sds - 1).max() < 0.1


def test_a_longer_row_is_no_peak():
    data = pd.DataFrame({"time": [1, 2, 6, 7], "reports": [5, 9, 20, 5], "exposure": 1})
    totals = run("history", trickle(), {"file": data, "gaps": "span"}, parameters={"seen": 1}, paths=100).tables
    assert pick(totals["history_totals"], variable="cases", measure="peak_time").mean == 2


@pytest.mark.parametrize(("rate", "is_rough"), [(1e-4, False), pytest.param(2e-6, True, marks=pytest.mark.validation)])
def test_a_rare_event_that_the_data_call_for(rate, is_rough):
    """Most small filters never draw it, and agree that it did not happen."""
    model, cases = ef.Model("rare"), np.array([2, 1, 3, 2, 6, 6, 6, 6] + [7] * 2 * is_rough)
    before, after = model.compartments(before=1, after=0)
    model.flow(before, after, model.parameter("rate", rate) * before)
    model.observe("cases", ef.Poisson(2 + 4 * after))
    ratios = np.cumprod((stats.poisson.pmf(cases, 6) / stats.poisson.pmf(cases, 2))[::-1])
    chance = rate * ratios.sum() / (1 + rate * ratios.sum())
    result = run("history", model, table(cases=cases), {"study": ["history", "forecast"], "forecast.horizon": 1})
    for name, time in (("history", len(cases)), ("forecast", len(cases) + 1)):
        assert pick(result.tables[name], variable="after", time=time).mean == pytest.approx(chance, abs=0.03)
    assert ("paths_collapsed" in codes(result)) == is_rough
