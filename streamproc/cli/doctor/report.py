"""The outcome of each check, printed as soon as it is known."""

import json
import logging
import shutil
import textwrap
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from streamproc.cli.display import printable
from streamproc.errors import ServiceError, UsageError
from streamproc.runtime import failures
from streamproc.runtime.failures import OUTAGES, describe
from streamproc.runtime.findings import Finding

_INDENT = " " * 9


@dataclass
class Check:
    """One check. Its `summary` says what was found to be so, or else why it was skipped."""

    name: str
    summary: str = ""
    findings: list[Finding] = field(default_factory=list)
    is_skipped: bool = False

    @property
    def status(self) -> str:
        """The severity of its worst finding, or else `skipped` or `ok`."""
        severities = {finding.severity for finding in self.findings}
        if severities:
            return "error" if "error" in severities else "warning"
        return "skipped" if self.is_skipped else "ok"

    def error(self, problem: str, remedy: str = "") -> None:
        """Add an error. A problem that says how to mend it needs no remedy."""
        self.findings.append(Finding("error", problem, remedy))

    def warn(self, problem: str, remedy: str = "") -> None:
        """Add a warning."""
        self.findings.append(Finding("warning", problem, remedy))

    def skip(self, reason: str) -> None:
        """Note that there was nothing to check, or no way to."""
        self.summary, self.is_skipped = reason, True

    @contextmanager
    def attempt(self, remedy: str = "") -> Iterator[None]:
        """Turn what would stop a worker in the `with` block into an error with that remedy."""
        try:
            yield
        except (UsageError, ServiceError) as error:
            self.error(str(error), remedy)
        except OUTAGES as error:
            self.error(describe(error), remedy or "Mend that, and run this again")


class Report:
    """Prints checks as text, or as one JSON record each."""

    def __init__(self, *, as_json: bool) -> None:
        self._as_json = as_json
        self._statuses: Counter[str] = Counter()

    @property
    def has_errors(self) -> bool:
        """Whether any check has found an error."""
        return bool(self._statuses["error"])

    @contextmanager
    def checking(self, name: str, remedy: str = "") -> Iterator[Check]:
        """Yield a check, and then print it. A failure ends the `with` block, and no more."""
        check = Check(name)
        with _warnings_into(check), check.attempt(remedy):
            yield check
        check.findings = sorted(
            dict.fromkeys(check.findings), key=lambda finding: finding.severity != "error"
        )
        self._statuses[check.status] += 1
        print(_as_json(check) if self._as_json else _as_text(check), flush=True)

    def finish(self) -> None:
        """Print how many checks came out each way."""
        if not self._as_json:
            counts = self._statuses
            print(
                f"\n{counts.total()} checks: {counts['ok']} ok, {counts['warning']} with warnings, "
                f"{counts['error']} with errors, {counts['skipped']} skipped."
            )


class _Warnings(logging.Handler):
    def __init__(self, check: Check) -> None:
        super().__init__(logging.WARNING)
        self._check = check

    def emit(self, record: logging.LogRecord) -> None:
        # A failure that matters is raised too, and a library's records are not ours to show.
        if record.name.startswith("streamproc") and record.name != failures.__name__:
            self._check.warn(record.getMessage())


@contextmanager
def _warnings_into(check: Check) -> Iterator[None]:
    """Make a finding of each warning that a starting worker would log in the `with` block."""
    handler, logger = _Warnings(check), logging.getLogger("streamproc")
    logger.addHandler(handler)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.propagate = True


def _as_json(check: Check) -> str:
    findings = [finding._asdict() for finding in check.findings]
    return json.dumps(
        {
            "check": check.name,
            "status": check.status,
            "summary": check.summary,
            "findings": findings,
        }
    )


def _as_text(check: Check) -> str:
    heading = f"{check.name}: {check.summary}" if check.summary else check.name
    lines = [_wrap(heading, check.status.ljust(len(_INDENT)), _INDENT)]
    is_mixed = len({finding.severity for finding in check.findings}) > 1
    for severity, problem, remedy in check.findings:
        label = f"({severity}) " if is_mixed else ""
        # A message of several lines, such as a configuration's, has one fault on each.
        first, *more = problem.split("\n")
        lines.append(_wrap(label + first, f"{_INDENT}- ", f"{_INDENT}  "))
        lines += [_wrap(line.strip(), f"{_INDENT}    ", f"{_INDENT}      ") for line in more]
        if remedy:
            lines.append(_wrap(f"To mend: {remedy}", f"{_INDENT}  ", f"{_INDENT}  "))
    return "\n".join(lines)


def _wrap(text: str, first_indent: str, indent: str) -> str:
    """Fit text to the terminal. A command between backticks stays whole, so it can be copied."""
    parts = printable(text).split("`")
    parts[1::2] = [command.replace(" ", "\0") for command in parts[1::2]]
    return textwrap.fill(
        "`".join(parts),
        width=max(60, shutil.get_terminal_size((100, 24)).columns - 1),
        initial_indent=first_indent,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    ).replace("\0", " ")


def counted(count: int, noun: str) -> str:
    """Return a number with its noun, such as "1 book" or "2 books"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def name_partitions(numbers: list[int]) -> str:
    """Return such words as "partition 1" or "partitions 1, 3"."""
    return f"partition{'' if len(numbers) == 1 else 's'} {', '.join(map(str, sorted(numbers)))}"
