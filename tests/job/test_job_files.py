"""Mistakes in jobs and model files."""

import pytest
from support import JOBS, cli

import epifit as ef


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"serch.starts": 3}, "unknown key 'serch'. Did you mean 'search'"),
        ({"search.strats": 3}, "seir.toml: search: unknown key 'strats'. Did you mean 'starts'"),
        ({"search.starts": 0}, "search.starts: .* greater than or equal to 1, not 0"),
        ({"parameters.gama": 1}, "no parameter 'gama'. Did you mean 'gamma'"),
        ({"parameters.gamma": "__import__('os').getpid()"}, "'gamma' must be a number"),
        ({"parameters.gamma": "9**9**9"}, "'gamma' must be a number"),
        ({"parameters.gamma": "2020-01-01"}, "'gamma' is no time"),
        ({"estimate.beta": [2, 1]}, "estimate.beta: the range must run from low to high"),
        ({"estimate.rho": [0.1, 2]}, "'rho' must lie between 0 and 1"),
        ({"model.options.noise": "poison"}, "model.options: noise: .*'poisson'"),
        ({"model": "sier"}, "Did you mean"),
        ({"data.file": "absent.csv"}, "data.file: there is no file"),
        ({"study": "rt"}, r"needs a \[rt\] section"),
    ],
)
def test_job_mistakes_name_the_key(changes, message):
    with pytest.raises(ef.InputError, match=message):
        ef.check(JOBS / "seir.toml", set=changes)


def test_a_job_saved_on_windows_and_a_model_file_with_a_mistake(tmp_path):
    job = ef.init("school_flu", tmp_path)
    job.write_bytes(
        job.read_text()
        .replace('"data/school_flu_simulated.csv"', r"'data\school_flu_simulated.csv'")
        .replace("\n", "\r\n")
        .encode("utf-16")
    )
    assert ef.check(job)["data"]["rows"] == 14
    source = tmp_path / "school_flu.py"
    source.write_text(source.read_text().replace("gamma * I", "gama * I"))
    assert "school_flu.py, line 7: NameError" in cli("check", job, status=2).stderr
    with pytest.raises(ef.InputError, match="exists and differs"):
        ef.init("school_flu", tmp_path)
