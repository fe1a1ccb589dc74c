"""Input far past each stated limit is refused by a process that has little memory or time."""

import json
import resource

import pytest

from tests.support import cli
from tests.support.messages import DESK, tick, transfer

_MEMORY_BYTES, _CPU_S = 1500 * 2**20, 60


def capped():
    resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (_CPU_S, _CPU_S))


def with_amount(literal):
    return json.dumps(transfer(2, "@")).replace('"@"', literal)


@pytest.fixture
def past_the_limits():
    return [
        (json.dumps(tick(2, 1.1) | {"note": "x" * 50_000_000}), "too_large"),
        (
            json.dumps(tick(2, 1.1))[:-1] + ',"note":' + "[" * 100_000 + "]" * 100_000 + "}",
            "malformed",
        ),
        (json.dumps(transfer(2, 1, "b" * 200_000)), "too_large"),
        (json.dumps(transfer(2, 1, "/".join("b" * 60))), "too_large"),
        (json.dumps(transfer(2, 1) | {"id": "i" * 200_000}), "too_large"),
        (with_amount('"1e999999999"'), "too_large"),
        (with_amount('"1e-999999999"'), "too_large"),
        (with_amount('"' + "9" * 200_000 + '"'), "too_large"),
        (json.dumps(tick(2, 1e300)), "bad_price"),
    ]


def test_each_is_refused_and_the_rest_go_on(past_the_limits, write_config, tmp_path):
    assets = [json.dumps(tick(3, 1, f"ASSET{number}/USD")) for number in range(2000)]
    lines = [json.dumps(tick(1, 1.1)), *(line for line, _ in past_the_limits), *assets]
    (file := tmp_path / "events.jsonl").write_text("\n".join([*lines, json.dumps(transfer(4, 10))]))
    config = write_config(DESK)

    result = cli.run_fresh("replay", "--json", "--config", config, file, preexec_fn=capped)

    assert result.returncode == 0, result.stderr
    *records, book = map(json.loads, result.stdout.splitlines())
    rejected = [each for each in records if each["type"] == "rejected"]
    expected = [reason for _, reason in past_the_limits] + ["too_large"] * (2000 - 254)
    assert [each["reason"] for each in rejected] == expected
    assert book["value"] == 11
    assert {doubt["kind"] for doubt in book["doubts"]} == {"refused_change"}
