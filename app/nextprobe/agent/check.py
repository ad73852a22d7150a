"""One run of the command, from an address to an outcome."""

import signal
import threading
from dataclasses import dataclass

from nextprobe.agent import process
from nextprobe.agent.command import Command
from nextprobe.agent.presets import Preset
from nextprobe.agent.process import Cut
from nextprobe.agent.results import Outcome
from nextprobe.units import format_duration


@dataclass(frozen=True)
class Check:
    command: Command
    preset: Preset
    timeout: float

    def run(self, component: str, address: str, stop: threading.Event) -> Outcome | None:
        """None if `stop` cut it short."""
        reader = self.preset.reader()
        try:
            invocation = self.command.aim(component, address)
            code = process.run(
                invocation, self.timeout, stop, reader.take_stdout, reader.take_stderr
            )
        except (OSError, ValueError) as error:
            return reader.verdict("inconclusive", f"the check could not run: {error}")
        if code is Cut.STOPPED:
            return None
        if code is Cut.TIMED_OUT:
            limit = format_duration(self.timeout)
            return reader.verdict("inconclusive", f"timed out after {limit}")
        if code < 0:
            cause = signal.strsignal(-code)
            return reader.verdict("inconclusive", f"ended by signal {-code} ({cause})")
        state, ending = self.preset.states.get(code, "inconclusive"), f"exit code {code}"
        return reader.conclude(ending) if state == "healthy" else reader.verdict(state, ending)
