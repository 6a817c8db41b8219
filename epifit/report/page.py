"""Puts the sections together as `report.html`, one file that needs no network, and saves their figures."""

import base64
import io
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial

import jinja2
import tomli_w
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from epifit.cautions import read_cautions
from epifit.language.spec import ModelSpec
from epifit.report.diagram import diagram
from epifit.report.doubts.marks import Doubt, distinct
from epifit.report.equations import equations
from epifit.report.findings.phrases import Phrases
from epifit.report.listing import estimate_rows, fixed_rows
from epifit.report.narrow import narrow_figures
from epifit.report.opening import MOST_SHOWN, QUESTIONS, Opening
from epifit.report.painters import paint
from epifit.report.parts import Section, SectionMaker, styled
from epifit.report.placing import FOR_THE_MODELLER
from epifit.storage.folder import FIGURES, REPORT, Stored, write_whole

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("epifit.report"), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
)
_SMALL = 4.5
_DPI, _PHONE_DPI = 130, 190


def sections(stored: Stored, makers: Mapping[str, SectionMaker]) -> dict[str, Section]:
    with styled():
        made = {key: make(stored) for key, make in makers.items() if key in stored.tables or key in stored.summary}
    return dict(sorted(made.items(), key=lambda item: item[1].is_diagnostic))


def png(figure: Figure, dpi: int = _DPI) -> bytes:
    buffer = io.BytesIO()
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.set_dpi(dpi)
        # `savefig` would go through the whole figure once more, for its layout alone.
        FigureCanvasAgg(figure).print_png(buffer, metadata={"Software": None})
    return buffer.getvalue()


def _data_url(image: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(image).decode()}"


def model_html(spec: ModelSpec) -> str:
    """A model's diagram and equations, for a notebook."""
    with styled():
        picture = diagram(spec)
    image = f'<img src="{_data_url(png(picture))}" alt="Compartments and flows" width="600">' if picture else ""
    return image + TEMPLATES.get_template("model.html").render(equations=equations(spec))


@dataclass(frozen=True)
class Image:
    """As data URLs. One that `is_small` can be read on a phone as it is."""

    wide: str
    narrow: str | None
    is_small: bool


@dataclass(frozen=True)
class Shown:
    key: str
    section: Section
    doubts: tuple[Doubt, ...]
    images: dict[str, Image]


def _rendered(wide: Iterable[Figure], narrow: Iterable[Figure], cores: int) -> dict[Figure, bytes]:
    dots = dict.fromkeys(wide, _DPI) | dict.fromkeys(narrow, _PHONE_DPI)
    figures = sorted(dots, key=lambda figure: -len(figure.axes))
    return dict(zip(figures, paint([partial(png, figure, dots[figure]) for figure in figures], cores), strict=True))


def _first_question(section: Section) -> int:
    return min((list(QUESTIONS).index(each.topic) for each in section.findings), default=len(QUESTIONS))


def write_report(
    stored: Stored,
    makers: Mapping[str, SectionMaker],
    spec: ModelSpec | None,
    versions: Mapping[str, str],
    cores: int = 1,
) -> None:
    made, phrases = sections(stored, makers), Phrases(stored, percent_digits=3)
    opening = Opening(stored, made)
    technical = [key for key, section in made.items() if section.is_diagnostic or key in FOR_THE_MODELLER]
    answering = sorted((key for key in made if key not in technical), key=lambda key: _first_question(made[key]))
    with styled():
        picture = diagram(spec) if spec else None
        narrow = {
            made[key].figures[name]: figure
            for key in answering
            for name, figure in narrow_figures(stored, makers[key], made[key]).items()
            if name in made[key].figures
        }
    wide = [figure for section in made.values() for figure in section.figures.values()]
    rendered = _rendered([*wide, picture] if picture else wide, narrow.values(), cores)

    def image(name: str, figure: Figure) -> Image:
        write_whole(stored.folder / FIGURES / f"{name}.png", rendered[figure])
        for_phones = _data_url(rendered[narrow[figure]]) if figure in narrow else None
        return Image(_data_url(rendered[figure]), for_phones, figure.get_figwidth() <= _SMALL)

    def shown(key: str) -> Shown:
        section = made[key]
        images = {name: image(name, figure) for name, figure in section.figures.items()}
        of_findings = [doubt for each in opening.statements if each.section == key for doubt in each.doubts]
        doubts = opening.marks.of_section(key, carried=not section.is_diagnostic)
        return Shown(key, section, distinct([*doubts, *of_findings]), images)

    with_intervals = list(stored.summary.get("intervals", ()))
    page = TEMPLATES.get_template("report.html").render(
        summary=stored.summary,
        warnings=read_cautions(stored.summary),
        display=phrases.display,
        answers=list(opening.answers()),
        most_shown=MOST_SHOWN,
        answering=[shown(key) for key in answering],
        estimates=estimate_rows(phrases, opening.marks) if stored.summary["estimates"] else [],
        interval_heading=phrases.interval_kind(with_intervals[0]) if with_intervals else "",
        diagnostics=[shown(key) for key in technical],
        diagram=picture and image("model", picture),
        equations=equations(spec) if spec else None,
        fixed=fixed_rows(phrases),
        job=tomli_w.dumps(stored.job),
        from_python=stored.summary.get("from_python", False),
        versions=versions,
    )
    write_whole(stored.folder / REPORT, page)
