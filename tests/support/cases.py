"""The worked cases in tests/cases, and how to compare output with their answers."""

import json
from pathlib import Path

import pytest

CASES = sorted(path for path in (Path(__file__).parents[1] / "cases").iterdir() if path.is_dir())
each_case = pytest.mark.parametrize("case", CASES, ids=lambda path: path.name)


def expected_of(case):
    return json.loads((case / "expected.json").read_text())


def breaches_in(records):
    return [
        {key: record[key] for key in ("book", "limit", "ts")}
        for record in records
        if record["type"] == "limit" and record["status"] == "breach" and record["limit"] != "data"
    ]


def reasons_in(records):
    return [record["reason"] for record in records if record["type"] == "rejected"]


def assert_snapshots(snapshots, expected):
    """`snapshots` by book, against fields given by dotted path."""
    for book, fields in expected.items():
        for path, wanted in fields.items():
            found = snapshots[book]
            for key in path.split("."):
                found = found[key]
            if isinstance(wanted, int | float):
                assert float(found) == pytest.approx(wanted, rel=1e-6, abs=1e-3), (book, path)
            elif isinstance(wanted, dict) and "between" in wanted:
                low, high = wanted["between"]
                assert low <= found <= high, (book, path)
            else:
                assert found == wanted, (book, path)
