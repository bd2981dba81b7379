"""The result that users get from a run, a change or a verification."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from roundtable.common.errors import VerificationError
from roundtable.common.files import save
from roundtable.report.document import document
from roundtable.report.graphviz import dot_lines
from roundtable.report.spreadsheet import csv_lines
from roundtable.report.trace import trace
from roundtable.results.record import Record


class Result(Record):
    """Every node's table, the verdict on them, and the rounds and packets that they took."""

    @classmethod
    def of(cls, record: Record) -> Self:
        return cls(**vars(record))

    def with_all_tables(self) -> Self:
        """Fetches any tables that are still on a lab's machines, so that they outlast the lab."""
        self.routes.by_id, self.routes.kept_as = list(self.routes.by_id), None
        return self

    def to_json(self, tables: bool = True) -> dict[str, Any]:
        """Returns what `--json` prints. Distances are Decimals."""
        return document(self, with_tables=tables)

    def write_trace(self, path: str | os.PathLike[str]) -> None:
        """Writes each round as a line of JSON. The run must have been made with `trace=True`."""
        save(path, (json.dumps(line) + "\n" for line in trace(self)))

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Writes one HTML page, which replays the rounds if the run was made with `trace=True`."""
        from roundtable.report.page import page  # Its layout takes networkx, which is slow to load.

        save(path, [page(self)])

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        """Writes all tables as CSV, with a line for each route."""
        save(path, csv_lines(self))

    def write_dot(self, path: str | os.PathLike[str]) -> None:
        """Writes the network for Graphviz."""
        save(path, dot_lines(self))


@contextmanager
def failures_with_results() -> Iterator[None]:
    """Turns the record that an algorithm's failure carries into a `Result`."""
    try:
        yield
    except VerificationError as error:
        error.result = error.result and Result.of(error.result)
        raise
