"""Warnings as footnotes: a raised number in a table, and its meaning below the table."""

from collections.abc import Iterable

from tlmp_agents.measurement.warnings import WARNINGS

MARKS = "¹²³⁴⁵⁶⁷⁸⁹"


class Footnotes:
    """The footnotes of one table. They are numbered in the order of their first use."""

    def __init__(self) -> None:
        self._marks: dict[str, str] = {}

    def marked(self, text: str, warnings: Iterable[str]) -> str:
        """Return the `text` of a cell, followed by a mark for each of the `warnings`."""
        marks = []
        for warning in warnings:
            if warning not in self._marks:
                self._marks[warning] = MARKS[len(self._marks)]
            marks.append(self._marks[warning])
        return " ".join([text, *sorted(marks, key=MARKS.index)])

    def lines(self) -> list[str]:
        """Return what each mark means, with the name that the warning has in JSON and CSV."""
        lines = []
        for warning, mark in self._marks.items():
            meaning = WARNINGS[warning]
            lines.append(f"{mark} {meaning[0].upper()}{meaning[1:]} ({warning}).")
        return lines
