"""The SARS model's sampler and estimator, against plain recomputations and simulated truth."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import JOBS, LOCAL, RARE, assert_mean, rng

import epifit as ef
from epifit.data.section import DataSection
from epifit.families.sars import augmentation as sampler, likelihood as kernel
from epifit.families.sars.line_list import read_line_list
from epifit.families.sars.model import Simulation, Sizes, SuperSpreading, sars_groups
from epifit.families.sars.offspring import offspring
from epifit.families.sars.study import advance_chain
from epifit.inference.metropolis import Walk
from epifit.inference.priors import Prior
from epifit.inference.space import Axis, Space
from epifit.job.unknowns import Unknowns
from epifit.language.calendar import Calendar

ORIGIN = datetime.date(2003, 2, 15)
EVENT = SuperSpreading(name="x", group="hw", start=3, end=6)
SMALL = sars_groups(Sizes(gp=150, hw=40, hp=30), (EVENT,), simulation=Simulation(seeds=2, days=120, stay_mean=6))
VALUES = SMALL.values({"beta_half": 15, "beta_h_half": 15, "beta_floor": 0.0, "beta_h_floor": 0.0, "xi_x": 0.02})


def outbreak(generator, values=VALUES, model=SMALL):
    """The line list as read, and the true latent values in the same order."""
    truth = model.simulate(values, Calendar(ORIGIN), generator)
    truth["children"] = np.bincount(truth.infector[truth.infector >= 0], minlength=len(truth))
    end = model.simulation.days
    data = read_line_list(model, ef.Table(model.line_list(truth, ORIGIN)), DataSection(origin=ORIGIN, end=end))
    keys = truth.assign(admitted=truth.admission.clip(upper=end + 1), left=truth.discharge.clip(upper=end))
    truth = keys[keys.onset <= end].sort_values(["onset", "group", "admitted", "left"])
    return (
        data,
        truth,
        (truth.infected - data.cases.times[0]).to_numpy(int, copy=True),
        truth.duration.to_numpy(copy=True),
    )


def plain_loglik(c, values, infected, durations):
    """Table S3.1, person by person and day by day."""
    gp, hw, hp = c.sizes
    shown, total = np.cumsum(kernel.delay(values["incubation_mean"], 2.0, 30)), 0
    for day, time in enumerate(c.times):
        beta, beta_h = (
            values[b]
            * (
                values[f"{b}_floor"]
                + (1 - values[f"{b}_floor"]) / (1 + np.exp((time - values[f"{b}_half"]) / values[f"{b}_width"]))
            )
            for b in ("beta", "beta_h")
        )
        active = (c.onset <= day) & (day < c.onset + durations) & (day <= c.last_day)
        H = np.sum(active & (c.admission <= day))
        I_gp, I_hw = (np.sum(active & (c.admission > day) & (c.group == group)) for group in (0, 1))
        community = beta * (I_gp + I_hw) / (gp + hw)
        forces = (
            community,
            community + beta_h * H / (hw + hp) + values["xi_x"] * (3 <= time <= 6),
            beta_h * (I_hw + H) / (hw + hp),
        )
        for group, force in enumerate(forces):
            own = (c.group == group) & ~c.is_seed
            others = (c.sizes[group] - np.sum(c.group == group)) * shown[min(len(c.times) - 1 - day, 30)]
            total -= force * (others + np.sum(own & (infected > day)))
            if count := np.sum(own & (infected == day)):
                total += count * np.log(-np.expm1(-force))
    return total


def test_incremental_likelihood_equals_a_full_recomputation():
    generator = rng(1)
    data, _, infected, durations = outbreak(generator)
    c, p = data.cases, np.array(list(VALUES.values()))
    t, running, before = (
        kernel.tallies(c, p, infected, durations),
        plain_loglik(c, VALUES, infected, durations),
        durations.copy(),
    )
    for _ in range(20):
        running += sampler.move_infections(c, t, kernel.delay(4.6, 2.0, 30), infected, generator)
        running += sampler.move_durations(c, t, np.cumsum(kernel.delay(9.3, 4.0, 60)), durations, generator)
        assert running == pytest.approx(plain_loglik(c, VALUES, infected, durations), abs=1e-8)
    assert len(durations) > 20 and (durations != before).mean() > 0.5
    assert kernel.delay(9.3, 4.0, 60) @ np.arange(61) == pytest.approx(9.3)


def test_simulation_based_calibration():
    """A chain started at the truth starts in equilibrium, so the truth's rank among its later draws is uniform."""
    generator = rng(2)
    priors = {name: Prior("lognormal", (VALUES[name], 0.3)) for name in ("beta", "beta_h", "xi_x")}
    priors |= {name: Prior("lognormal", (VALUES[name], 0.2), 2, 14) for name in ("incubation_mean", "infectious_mean")}
    priors["beta_half"] = Prior("uniform", (8, 20))
    known = Unknowns(VALUES, Space(tuple(Axis(SMALL.parameter(name), 1e-6, 99, 1) for name in priors)), priors)
    walk, ranks = Walk(np.diag([0.2, 0.2, 0.25, 0.15, 0.15, 3]) ** 2), []
    for _ in range(300):
        point = {name: float(prior.quantile(generator.random())) for name, prior in priors.items()}
        data, _, infected, durations = outbreak(generator, VALUES | point)
        state = {"vector": known.space.to_vector(point), "infected": infected, "durations": durations}
        draws = advance_chain(data, generator, known, state, walk, 90, None)["draws"][9::10]
        ranks.append(np.sum(draws < state["vector"], axis=0))
    for own in np.transpose(ranks):
        assert stats.chisquare(np.bincount(own, minlength=10)).pvalue > RARE


def test_estimator_on_a_case_worked_by_hand():
    """Day 2 has one general case and one worker at large, and one case in hospital; both contact rates give 0.01 a
    head.

    A general case that day is half each one's.
    A worker's infection has 0.03 from the event and 0.01 from each of the three.
    """
    group, onset, admission = np.array([0, 1, 0, 0, 1]), np.array([2, 2, 2, 4, 4]), np.array([3, 3, 2, 4, 4])
    c = kernel.Cases(
        group,
        onset,
        admission,
        np.full(5, 4),
        np.arange(5) < 3,
        np.full(3, 50.0),
        np.array([[1, 2, 2]]),
        np.array([2.0, 4]),
        np.arange(5.0),
    )
    infected, durations = np.array([0, 1, 1, 2, 2]), np.ones(5, int)
    t = kernel.tallies(c, np.array([1, 1, 0, 1, 1, 1, 0, 1, 4.6, 9.3, 0.03]), infected, durations)
    children, infectors, by_source = offspring(c, t, infected, durations)
    np.testing.assert_allclose(children[0, :, 0], [1 / 2, 1 / 6, 0])
    np.testing.assert_allclose(children[1, :, 1], [1 / 2, 1 / 6, 0])
    np.testing.assert_allclose(children[0, :, 1], [0, 1 / 6, 0])
    np.testing.assert_allclose(by_source[:, 1], [1 / 6, 1 / 6, 1 / 6, 1 / 2])
    assert infectors[:2, :3].tolist() == [[1, 1, 1], [0, 1, 1]]


def test_estimator_accounts_for_every_infection_and_tracks_true_offspring():
    generator, errors, pairs = rng(3), [], []
    for _ in range(150):
        data, truth, infected, durations = outbreak(generator)
        t = kernel.tallies(data.cases, np.array(list(VALUES.values())), infected, durations)
        children, _, by_source = offspring(data.cases, t, infected, durations)
        assert children.sum() + by_source[3].sum() == pytest.approx(len(truth) - 2)
        true = np.zeros((3, len(data.cases.times)))
        np.add.at(true, (truth.group, infected), truth.children)
        errors.append((children.sum(axis=1) - true).reshape(3, -1)[:, 20:60].reshape(3, 4, 10).sum(axis=2).ravel())
        pairs.append([children.sum(axis=1).ravel(), true.ravel()])
    for error in np.transpose(errors):
        assert_mean(error, 0)
    assert np.corrcoef(np.hstack(pairs))[0, 1] > 0.8


LIST = pd.DataFrame(
    {
        "id": list("abc"),
        "group": ["gp", "hw", "hp"],
        "onset": [0, 4, 9],
        "admission": [2, 6, None],
        "discharge": [20, None, 30],
    }
)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"admission": [2, 3, None]}, "row 2, column 'admission': admission is before onset"),
        ({"group": ["gp", "nurse", "hp"]}, "row 2, column 'group': 'nurse' is no group"),
        ({"id": list("aba")}, "row 3, column 'id': the id 'a' is also in row 1"),
        ({"admission": [2, None, None]}, "row 2, column 'admission': admission is missing"),
        ({"group": ["hp", "gp", "hp"]}, "row 2: no earlier case or event could have infected"),
    ],
)
def test_line_list_mistakes_name_their_row(change, message):
    with pytest.raises(ef.InputError, match=message):
        read_line_list(sars_groups(), ef.Table(LIST.assign(**change)), DataSection())


def test_the_example_gives_bands_marks_late_days_and_stores_no_identifier():
    found = ef.run(
        JOBS / "sars_groups.toml",
        **LOCAL | {"set": {"run.tracking": False, "sars": {"chains": 2, "warmup": 64, "draws": 40, "thin": 10}}},
    )
    table = found.tables["case_reproduction"]
    assert (
        table.groupby(["from", "to"]).ngroups == 12
        and (table.query("`from` == 'hp' and to == 'gp'")["mean"] == 0).all()
    )
    assert table.incomplete[table.time > 95].all() and not table.incomplete[table.time < 75].any()
    assert found.tables["infection_sources"].groupby("group")["mean"].sum().tolist() == pytest.approx([1] * 4)
    assert any("no discharge date" in warning for warning in found.warnings)
    assert not any(b"case1234" in path.read_bytes() for path in found.folder.rglob("*") if path.is_file())
