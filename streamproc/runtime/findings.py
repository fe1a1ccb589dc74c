"""What a look at the servers finds wrong. A starting process acts on it, and `doctor` prints it."""

import logging
from collections.abc import Iterable
from typing import Literal, NamedTuple

from streamproc.errors import ServiceError

log = logging.getLogger(__name__)


class Finding(NamedTuple):
    """A problem and the way to mend it, each as one sentence with no full stop.

    A process does not start with an `error`, since it would lose data or could not work.
    """

    severity: Literal["error", "warning"]
    problem: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.problem}. {self.remedy}"


def act_on(findings: Iterable[Finding]) -> None:
    """Log each warning, and raise one ServiceError for all of the errors."""
    errors = []
    for finding in findings:
        if finding.severity == "error":
            errors.append(str(finding))
        else:
            log.warning("%s", finding)
    if errors:
        raise ServiceError(". ".join(errors))
