"""Taking the folders out of every path that a report would show."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ctstudio.common.chart import Chart
from ctstudio.common.file_names import text_without_folders
from ctstudio.common.undecodable import printable
from ctstudio.core.volume import without_folders
from ctstudio.qa.measures import Listing
from ctstudio.qa.report import Report, Section


class FolderRemover:
    """Rewrites the texts of one report. The names of its volumes recur in titles, tables and charts."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._volumes = {volume: without_folders(volume) for volume in (*report.volumes, *report.references)}
        names = {old.name: new.name for old, new in self._volumes.items() if old.name != new.name}
        self._names = sorted(names.items(), key=lambda pair: -len(pair[0]))

    def report(self) -> Report:
        report, setup = self._report, self._report.setup
        return replace(
            report,
            title=self._text(report.title),
            volumes=[self._volumes[volume] for volume in report.volumes],
            references=[self._volumes[volume] for volume in report.references],
            sections=list(map(self._section, report.sections)),
            data=self._data(report.data),
            setup=setup and replace(setup, edits=self._texts(setup.edits), warnings=self._texts(setup.warnings)),
        )

    def _section(self, section: Section) -> Section:
        return replace(
            section,
            title=self._text(section.title),
            about=self._text(section.about),
            warnings=self._texts(section.warnings),
            listings=list(map(self._listing, section.listings)),
            long_listings=list(map(self._listing, section.long_listings)),
            images=[replace(image, title=self._text(image.title)) for image in section.images],
            charts=list(map(self._chart, section.charts)),
        )

    def _listing(self, listing: Listing) -> Listing:
        rows = [[self._text(entry) if isinstance(entry, str) else entry for entry in row] for row in listing.rows]
        return Listing(self._texts(listing.header), rows)

    def _chart(self, chart: Chart) -> Chart:
        curves = [replace(curve, name=self._text(curve.name)) for curve in chart.curves]
        return replace(chart, title=self._text(chart.title), curves=curves)

    def _data(self, data: Any) -> Any:
        if isinstance(data, Mapping):
            return {key: self._data(value) for key, value in data.items()}
        if isinstance(data, list | tuple):
            return list(map(self._data, data))
        return self._text(data) if isinstance(data, str) else data

    def _texts(self, texts: Sequence[str]) -> tuple[str, ...]:
        return tuple(map(self._text, texts))

    def _text(self, text: str) -> str:
        text = printable(text)
        for old, new in self._names:
            text = text.replace(old, new)
        return text_without_folders(text)
