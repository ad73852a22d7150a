"""One run of the command, from an address to an outcome."""

import signal
from collections.abc import Callable
from dataclasses import dataclass, field

from nextprobe.agent import process
from nextprobe.agent.command import Command, Target
from nextprobe.agent.presets import Preset
from nextprobe.agent.process import Cut
from nextprobe.agent.readers.base import Allowances, Ending
from nextprobe.agent.results import Outcome, Verdict
from nextprobe.units import format_duration


@dataclass(frozen=True)
class Check:
    command: Command
    preset: Preset
    timeout: float
    allowances: Allowances = field(default_factory=Allowances)

    def __post_init__(self) -> None:
        self.preset.reader.vet(self.command.arguments, self.allowances)

    def run(self, target: Target, must_stop: Callable[[], bool]) -> Outcome | None:
        """None if it had to stop before it found anything."""
        if must_stop():
            return None
        reader = self.preset.reader(self.allowances)
        try:
            invocation = reader.prepare(self.command.aim(target))
            code = process.run(
                invocation,
                self.timeout,
                must_stop,
                reader.take_stdout,
                reader.take_stderr,
                on_terminal=reader.needs_terminal,
            )
        except (OSError, ValueError) as error:
            remedy = "mend the command or the component's address"
            return reader.conclude(Ending(f"the check could not run: {error}; {remedy}"))
        outcome = reader.conclude(self._ending(code))
        found_nothing = isinstance(outcome, Verdict) and outcome.state != "abnormal"
        return None if code is Cut.STOPPED and found_nothing else outcome

    def _ending(self, code: int | Cut) -> Ending:
        meanings = self.preset.states
        if code is Cut.STOPPED:
            text = "stopped before its end"
        elif code is Cut.TIMED_OUT:
            text = (
                f"timed out after {format_duration(self.timeout)}; raise --timeout, or check less"
            )
        elif code < 0:
            cause = f"signal {-code} ({signal.strsignal(-code)})"
            text = f"ended by {cause}; see the system's log for a crash or a lack of memory"
        else:
            return Ending(f"exit code {code}", code, meanings, code in self.preset.users_codes)
        return Ending(text, None, meanings)
