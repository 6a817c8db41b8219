"""Puts the sections together as `report.html`, one file that needs no network, and saves their figures."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping

import jinja2
import tomli_w
from matplotlib.figure import Figure

from epifit.io.display import Display
from epifit.io.folder import FIGURES, REPORT, Stored, write_whole
from epifit.model.spec import ModelSpec
from epifit.report import bayesian, community, direct, fitting, profiles, robustness, scenarios
from epifit.report.diagram import diagram
from epifit.report.equations import equations
from epifit.report.parts import Section, styled

# In the report's order. A section appears if its key names a table or a part of the summary.
SECTIONS: dict[str, Callable[[Stored], Section]] = {
    "fitted": fitting.against_data,
    "posterior": bayesian.posterior,
    "posterior_predictive": bayesian.predictive_curves,
    "predictive_checks": bayesian.predictive_checks,
    "case_reproduction": bayesian.case_reproduction,
    "settings": community.settings,
    "network_changes": community.network_changes,
    "profiles": profiles.profiles,
    "surfaces": profiles.surfaces,
    "comparison": robustness.comparison,
    "prediction": fitting.prediction,
    "sensitivity": robustness.sensitivity,
    "recovery": robustness.recovery,
    "scenarios": scenarios.outcomes,
    "scenario_network": scenarios.network,
    "rt": direct.rt,
    "shedding": direct.shedding,
    "retest": direct.retest,
    "generations": bayesian.generations,
    "chains": bayesian.chains,
    "traces": fitting.convergence,
    "filter": fitting.sample_size,
}

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("epifit.report"), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
)


def sections(stored: Stored) -> list[Section]:
    with styled():
        return [make(stored) for key, make in SECTIONS.items() if key in stored.tables or key in stored.summary]


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()


def _data_url(image: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(image).decode()}"


def model_html(spec: ModelSpec) -> str:
    """A model's diagram and equations, for a notebook."""
    with styled():
        picture = diagram(spec)
    image = f'<img src="{_data_url(png(picture))}" alt="Compartments and flows" width="600">' if picture else ""
    return image + TEMPLATES.get_template("model.html").render(equations=equations(spec))


def write_report(stored: Stored, spec: ModelSpec | None, versions: Mapping[str, str]) -> None:
    def embed(name: str, figure: Figure) -> str:
        image = png(figure)
        write_whole(stored.folder / FIGURES / f"{name}.png", image)
        return _data_url(image)

    with styled():
        picture = diagram(spec) if spec else None
    page = TEMPLATES.get_template("report.html").render(
        summary=stored.summary,
        display=Display(stored.summary),
        sections=sections(stored),
        embed=embed,
        diagram=picture,
        equations=equations(spec) if spec else None,
        job=tomli_w.dumps(stored.job),
        from_python=stored.summary.get("from_python", False),
        versions=versions,
    )
    write_whole(stored.folder / REPORT, page)
