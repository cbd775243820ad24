"""What is measured. A new scenario is a file with a `run`, and a line here."""

from collections.abc import Callable

from bench.report import Result
from bench.rounds import Plan
from bench.scenarios import small_reply

SCENARIOS: dict[str, Callable[[Plan], Result]] = {
    "small-reply": small_reply.run,
}
