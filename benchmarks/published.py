"""The gallery's models on the public data, as jobs, at the parameters that `peers/language_pomp.R` uses."""

from pathlib import Path

JOBS = Path(__file__).resolve().parent.parent / "jobs"
WEEK = {"Monday": 1.1661, "Saturday": 0.7993, "Sunday": 0.7993}


def published_jobs(data):
    def consett(latent, **values):
        model = {"file": JOBS / "consett_measles.py", "name": "measles", "options": {"latent": latent}}
        return {"model": model, "data": {"file": data / "consett_1948.csv", "end": 42}, "parameters": values}

    tables = {"sizes": data / "sl_population_wpp2019.csv", "contacts": data / "sl_contacts_prem2017.csv"}
    # In pomp's model, rho is the share that calls on a plain weekday. Here it is the mean over the week.
    calls = {"rho": 0.2 * (4 + sum(WEEK.values())) / 7} | {f"weekday[{day}]": size for day, size in WEEK.items()}
    return {
        "sir": consett(False, beta=3.629251, rho=0.0556942, eta=0.6125641),
        "seir": consett(True, beta=5, sigma=7, rho=0.06, eta=0.55),
        "dacca": {
            "model": {"file": JOBS / "dacca_cholera.py"},
            "data": {"file": data / "dacca.csv", "covariates": data / "dacca_covar.csv"},
        },
        "random_walk": {
            "model": {"file": JOBS / "drifting_transmission.py"},
            "data": {"file": data / "nhs_calls_london.csv", "end": "2020-07-15"},
            "parameters": {"beta0": 0.3681, "sd": 0.1326, "k": 65.82} | calls,
        },
        "ages": {
            "model": {"file": JOBS / "age_seir.py", "name": "age_seir", "tables": tables},
            "data": {"file": data / "sl_ebola_by_age_long.csv", "end": 30},
            "parameters": {"k": 0.5},
        },
    }
