"""The clinician's report, as a PDF of one or two pages."""

import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from matplotlib.backends.backend_pdf import PdfPages

from isofield import resources
from isofield.figures.cardiac.tables import measure_table
from isofield.figures.cardiac.views import beat_view, integral_maps, peak_maps
from isofield.figures.descriptions import describe_calibration, describe_placement
from isofield.figures.maps import MapDrawing
from isofield.figures.pictures import canvas
from isofield.figures.pictures.canvas import COLOURS
from isofield.figures.pictures.fonts import lacks_a_font
from isofield.figures.pictures.page import HEIGHT, INNER, LINE, MARGIN, WIDTH, Page
from isofield.figures.responses.course import course_view
from isofield.figures.text import Rows, quantity
from isofield.processing.cardiac.corrections import MARKERS, TRIGGERS
from isofield.processing.errors import IsofieldError
from isofield.processing.quality import Level, cardiac_verdict
from isofield.recordings.disk.output import whole_file
from isofield.recordings.header import Header
from isofield.recordings.library.current import checked_for_report
from isofield.workflows.cardiac.measures import MEASURES
from isofield.workflows.cardiac.result import HeartResult
from isofield.workflows.cardiac.tracking import Measured

_NO_DIAGNOSIS = "This report is no diagnosis. Isofield is not a certified medical device."
_BOTTOM = HEIGHT - MARGIN - 5
_HALF = INNER / 2 - 4


def save_report(
    heart: HeartResult, path: str | os.PathLike[str], *, overwrite: bool = False
) -> list[str]:
    """Write the PDF report of a result of `analyse`, and return warnings about the printing.

    The recording may be closed. Only the file's owner can read it, since it names the patient.
    """
    if not isinstance(heart, HeartResult):
        raise IsofieldError(
            f"a report is made from a result of analyse, not {type(heart).__name__}"
        )
    path, header, result = Path(path), heart.header, heart.cardiac
    canvas.check_picture(path, overwrite, ("pdf",))
    header, warnings = checked_for_report(Path(heart.file), header)
    subject, scan = _subject_rows(header), _scan_rows(heart)
    with canvas.plain_text(7.6):
        pages = [Page()]
        _title(pages[0], header)
        ends = [pages[0].rows(rows, x, _HALF) for rows, x in ((subject, MARGIN), (scan, WIDTH / 2))]
        pages[0].y = max(ends)
        if result.analysis.average is not None:
            _beat(pages[0], result)
            _measures(pages[0], heart)
            pages.append(Page())
            _maps_and_path(pages[1], result)
        _processing(pages[-1], heart)
        who = "  ·  ".join(value for _, value in subject[:2] if value != "not given")
        for number, page in enumerate(pages, 1):
            _footer(page, who, f"Page {number} of {len(pages)}", header.is_simulated)
        details = {"Title": "MCG report", "Creator": f"Isofield {resources.version()}"}
        with (
            whole_file(path, overwrite, private=True) as partial,
            PdfPages(partial, metadata=details) as pdf,
        ):
            for page in pages:
                pdf.savefig(page.figure)
    unprinted = [label for label, value in subject + scan if lacks_a_font(value)]
    return warnings + [
        f"No installed font has all of the {label.lower()}'s letters." for label in unprinted
    ]


def _title(page: Page, header: Header) -> None:
    page.text(MARGIN, page.y + 4, "Magnetocardiography report", fontsize=15, fontweight="bold")
    if header.is_simulated:
        style = {"color": COLOURS["danger"], "fontweight": "bold", "fontsize": 11, "ha": "right"}
        page.text(WIDTH - MARGIN, page.y + 4, "SIMULATED DATA", **style)
    page.rule(page.y + 7)
    page.y += 8


def _footer(page: Page, who: str, number: str, simulated: bool) -> None:
    page.rule(_BOTTOM + 2)
    page.text(MARGIN, _BOTTOM + 6, _NO_DIAGNOSIS, fontweight="bold")
    page.text(WIDTH - MARGIN, _BOTTOM + 6, number, ha="right")
    made = f"Isofield {resources.version()}, {datetime.now():%Y-%m-%d %H:%M}"
    page.text(WIDTH - MARGIN, _BOTTOM + 10, "Simulated data  ·  " * simulated + made, ha="right")
    page.text(MARGIN, _BOTTOM + 10, "".join(page.wrapped(who, INNER - 75, 1)))


def _subject_rows(header: Header) -> Rows:
    subject, metadata = header.metadata.get("subject") or {}, header.metadata
    fields = {"Name": "name", "Number": "code", "Born": "born", "Sex": "sex"}
    known = {label: subject.get(key) for label, key in fields.items()}
    known["Recorded"] = str(metadata.get("started", ""))[:16].replace("T", " ")
    rows = [(label, str(value or "not given")) for label, value in known.items()]
    return [*rows, ("Placement", describe_placement(header))]


def _scan_rows(heart: HeartResult) -> Rows:
    header, result = heart.header, heart.cardiac
    layout, beats = header.layout, heart.beats
    seconds = header.samples / layout.sampling_rate_hz
    size = f"{len(layout.channels)} channels, {layout.sampling_rate_hz:.5g} Hz, {seconds:.0f} s"
    size += f", {heart.positions} positions" * (heart.positions > 1)
    quality = f"{beats.averaged} of {beats.found} beats averaged"
    if heart.magnetic_qrs.present:
        quality += f"; QRS {quantity(heart.magnetic_qrs.snr)} × the noise"
    enough = cardiac_verdict(None, result.analysis, 0).level is Level.ENOUGH
    quality += "." if enough else ". Short or noisy for a full scan."
    return [
        ("File", Path(heart.file).name),
        ("Device", str((header.metadata.get("device") or {}).get("name") or "not stated")),
        ("Scan", size + f", gaps: {len(header.gaps)}" * bool(header.gaps)),
        ("Calibration", describe_calibration(heart.calibration)),
        ("Quality", quality),
        ("Bad channels", ", ".join(heart.bad_channels) or "none"),
    ]


def _maps(page: Page, maps: Mapping[str, MapDrawing], left: float, size: float) -> None:
    for index, (title, drawing) in enumerate(maps.items()):
        axes = page.axes(left + index * (size + 33), page.y + 6, size, size)
        canvas.draw_map(axes, drawing, title)


def _convention(page: Page) -> None:
    axes = page.axes(WIDTH - MARGIN - 25, page.y + 13, 24, 24)
    arrow: dict[str, Any] = {"arrowstyle": "<-", "linewidth": 0.7, "shrinkA": 0}
    ends = {
        "0°\nleft": (1.25, 0),
        "+90° feet": (0, -1.05),
        "−90° head": (0, 1.05),
        "180°": (-1.25, 0),
    }
    for text, end in ends.items():
        axes.annotate("", (0, 0), (0.68 * end[0], 0.8 * end[1]), arrowprops=arrow)
        axes.text(*end, text, ha="center", va="center", size="small")
    axes.text(0, -1.5, "Map angle:\nfrom − to +", ha="center", va="top", size="small")
    axes.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), title="Angles")
    axes.set_axis_off()


def _beat(page: Page, result: Measured) -> None:
    view, maps = beat_view(result.analysis, result.localiser), peak_maps(result)
    assert view is not None
    page.heading(view.title + ", as a rate of change" * view.layout.is_derivative)
    height = 42 if maps else 75
    canvas.draw_chart(
        page.axes(MARGIN + 14, page.y + 2, INNER - 15, height), replace(view.chart(), title="")
    )
    page.y += height + 13
    if maps:
        _maps(page, maps, MARGIN + 9, 43)
        _convention(page)
        page.y += 62


def _measures(page: Page, heart: HeartResult) -> None:
    page.heading("Measures")
    rows = measure_table(heart)
    half = list(MEASURES).index("r_map_angle")
    for x, part in ((MARGIN, rows[:half]), (WIDTH / 2 + 2, rows[half:])):
        page.text(x + 61, page.y + LINE, "Range", color=COLOURS["muted"])
        for line, (label, value, limits, verdict) in enumerate(part, 2):
            y, style = page.y + line * LINE, {"color": COLOURS["danger"]} if verdict else {}
            page.text(x, y, label)
            page.text(x + 57, y, value, ha="right", fontweight="bold", **style)
            page.text(x + 61, y, limits + " outside" * bool(verdict), **style)
    page.y += (max(half, len(rows) - half) + 1.4) * LINE
    sources: dict[str, list[str]] = {}
    for key, judged in heart.ranges.items():
        sources.setdefault(judged.source, []).append(MEASURES[key].label)
    notes = [f"Range of {', '.join(labels)}: {source}." for source, labels in sources.items()]
    page.paragraphs(["A dash marks what could not be measured; see the notes.", *notes], _BOTTOM)


def _maps_and_path(page: Page, result: Measured) -> None:
    if maps := integral_maps(result):
        page.heading("Integral maps")
        _maps(page, maps, MARGIN + 22, 45)
        page.y += 62
    view = beat_view(result.analysis, result.localiser, result.tracked.landmark)
    if view is None or view.localiser is None:
        return
    course = course_view(view, every_s=0.006)
    if any(course.dipoles):
        page.heading("The dipole's path, on a schematic torso")
        for index, chart in enumerate(course.body_charts()):
            canvas.draw_chart(page.axes(MARGIN + 14 + 62 * index, page.y + 6, 42, 45), chart)
        page.y += 60


def _processing(page: Page, heart: HeartResult) -> None:
    result = heart.cardiac
    beats, corrected = heart.beats, [MARKERS[name] for name in heart.corrected_markers]
    lines = [
        f"Cleaning: {'; '.join(heart.steps) or 'none'}.",
        *(f"Cleaned before: {'; '.join(steps)}." for steps in heart.earlier_steps),
        *result.tracked.notes,
        *["The maps are deconvolved to the plain field."]
        * bool(result.localiser and result.localiser.deconvolves),
    ]
    if beats.trigger:
        excluded = beats.state.count("excluded")
        lines.append(
            f"Trigger: {TRIGGERS[beats.trigger]}. Beats excluded by the user: {excluded}. "
            f"Markers set by the user: {', '.join(corrected) or 'none'}."
        )
    page.heading("Processing")
    page.paragraphs(lines, _BOTTOM - 30)
    if heart.warnings:
        page.heading("Notes")
        page.paragraphs(heart.warnings, _BOTTOM)
