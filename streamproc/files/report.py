"""What was read from a table, and what was not."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from streamproc.errors import UsageError
from streamproc.messages.times import format_time

_SPANS_SHOWN = 200


@dataclass
class _Lines:
    example: str | None
    count: int = 0
    unlisted: int = 0
    spans: list[list[int]] = field(default_factory=list)

    def add(self, line: int) -> None:
        self.count += 1
        if self.spans and 0 <= line - self.spans[-1][1] <= 1:
            self.spans[-1][1] = line
        elif len(self.spans) < _SPANS_SHOWN:
            self.spans.append([line, line])
        else:
            self.unlisted += 1

    def __str__(self) -> str:
        spans = ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in self.spans)
        more = f" and {self.unlisted:,} more" if self.unlisted else ""
        return f"line{'s' if self.count > 1 else ''} {spans}{more}"


class Report:
    def __init__(self, name: str) -> None:
        self.name = name
        self._remarks: dict[str, None] = {}
        self._skipped: dict[tuple[str, str], _Lines] = {}

    def remark(self, text: str) -> None:
        self._remarks[text] = None

    def warn(self, text: str) -> None:
        self.remark(f"Warning: {text}")

    def skip(self, line: int, reason: str, cell: str | None = None, *, what: str = "row") -> None:
        lines = self._skipped.get((what, reason))
        if lines is None:
            lines = self._skipped[what, reason] = _Lines(cell)
        lines.add(line)

    def stop(self, problem: str) -> UsageError:
        return UsageError(f"{self.name}: {problem}")

    def nothing_read(self, kind: str) -> UsageError:
        return self.stop("\n  ".join([f"no row holds {kind}", *self._skips()]))

    def tell(self, summary: str, note: Callable[[str], None]) -> None:
        note(f"{self.name}: {summary}")
        for line in [*self._remarks, *self._skips()]:
            note(f"  {line}")

    def _skips(self) -> list[str]:
        return [
            f"Skipped {counted(lines.count, what)}, {lines}: {reason}"
            + (f", such as {lines.example[:60]!r}" if lines.example else "")
            for (what, reason), lines in self._skipped.items()
        ]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str], most: int = 50) -> str:
    every = list(names)
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(every[:most]) + more


def period(first_ms: int, last_ms: int) -> str:
    if first_ms == last_ms:
        return f"at {format_time(first_ms)}"
    return f"{format_time(first_ms)} to {format_time(last_ms)}"
