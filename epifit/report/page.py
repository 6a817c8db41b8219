"""Puts the sections together as `report.html`, one file that needs no network, and saves their figures."""

import base64
import io
import warnings
from collections.abc import Mapping

import jinja2
import tomli_w
from matplotlib.figure import Figure

from epifit.cautions import read_cautions
from epifit.language.spec import ModelSpec
from epifit.report.diagram import diagram
from epifit.report.display import Display
from epifit.report.equations import equations
from epifit.report.parts import Section, SectionMaker, styled
from epifit.storage.folder import FIGURES, REPORT, Stored, write_whole

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("epifit.report"), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
)


def sections(stored: Stored, makers: Mapping[str, SectionMaker]) -> dict[str, Section]:
    with styled():
        made = {key: make(stored) for key, make in makers.items() if key in stored.tables or key in stored.summary}
    return dict(sorted(made.items(), key=lambda item: item[1].is_diagnostic))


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


def write_report(
    stored: Stored, makers: Mapping[str, SectionMaker], spec: ModelSpec | None, versions: Mapping[str, str]
) -> None:
    def embed(name: str, figure: Figure) -> str:
        image = png(figure)
        write_whole(stored.folder / FIGURES / f"{name}.png", image)
        return _data_url(image)

    with styled():
        picture = diagram(spec) if spec else None
    page = TEMPLATES.get_template("report.html").render(
        summary=stored.summary,
        warnings=read_cautions(stored.summary),
        display=Display(stored.summary),
        sections=sections(stored, makers).values(),
        embed=embed,
        diagram=picture,
        equations=equations(spec) if spec else None,
        job=tomli_w.dumps(stored.job),
        from_python=stored.summary.get("from_python", False),
        versions=versions,
    )
    write_whole(stored.folder / REPORT, page)
