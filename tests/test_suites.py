import re

from tests.support.suites import QUICK_CASES_OF_SWEEPS, TESTS


def test_every_listed_sweep_exists():
    """A sweep that has been renamed would run whole in `make test`, and nobody would be told."""
    source = "".join(file.read_text(encoding="utf-8") for file in TESTS.rglob("test_*.py"))

    defined = set(re.findall(r"^def (test_\w+)", source, re.MULTILINE))

    assert QUICK_CASES_OF_SWEEPS.keys() - defined == set()
