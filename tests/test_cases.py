from tests.support.cases import assert_snapshots, breaches_in, each_case, expected_of, reasons_in
from tests.support.cli import last_snapshots, replay


@each_case
def test_case_through_replay(case):
    records = replay(case / "risk.toml", case / "events.jsonl")

    expected = expected_of(case)
    assert breaches_in(records) == expected["breaches"]
    assert reasons_in(records) == expected["rejected"]
    assert_snapshots(last_snapshots(records), expected["last_snapshot"])
