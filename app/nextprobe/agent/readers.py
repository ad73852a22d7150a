"""Take in a check's output as it comes, in bounded memory, and say what it shows."""

from nextprobe.agent.results import Outcome, Scan, Verdict
from nextprobe.schemas.observations import LONGEST_DETAIL
from nextprobe.units import make_storable
from nextprobe.vocabulary import State

LARGEST_SCAN = 16 * 2**20

# With a headline, the two fit in what the service keeps.
_STDOUT_TAIL = 5000
_STDERR_TAIL = 2500


class Tail:
    def __init__(self, size: int) -> None:
        self._size, self._kept, self._is_cut = size, b"", False

    def add(self, chunk: bytes) -> None:
        self._is_cut |= len(self._kept) + len(chunk) > self._size
        self._kept = (self._kept + chunk)[-self._size :]

    def __bytes__(self) -> bytes:
        return self._kept

    def __str__(self) -> str:
        return "…" * self._is_cut + self._kept.decode(errors="replace").strip()


class Reader:
    """For a program whose exit code says it all."""

    def __init__(self) -> None:
        self._stdout, self._stderr = Tail(_STDOUT_TAIL), Tail(_STDERR_TAIL)

    def take_stdout(self, chunk: bytes) -> None:
        self._stdout.add(chunk)

    def take_stderr(self, chunk: bytes) -> None:
        self._stderr.add(chunk)

    def conclude(self, ending: str) -> Outcome:
        """What a run shows whose exit code means healthy."""
        return self.verdict("healthy", ending)

    def verdict(self, state: State, headline: str) -> Verdict:
        detail = "\n".join(filter(None, [headline, str(self._stdout), str(self._stderr)]))
        return Verdict(state=state, detail=make_storable(detail, LONGEST_DETAIL))


class YaraReader(Reader):
    """YARA exits with 0 when a rule matches, and when it cannot read a file in a folder."""

    _FAILURE = b"error scanning "

    def __init__(self) -> None:
        super().__init__()
        self._matched = self._failed = False

    def take_stdout(self, chunk: bytes) -> None:
        self._matched |= bool(chunk.strip())
        super().take_stdout(chunk)

    def take_stderr(self, chunk: bytes) -> None:
        self._failed |= self._FAILURE in bytes(self._stderr) + chunk
        super().take_stderr(chunk)

    def conclude(self, ending: str) -> Outcome:
        if self._matched:
            return self.verdict("abnormal", "a rule matched")
        if self._failed:
            return self.verdict("inconclusive", "some files could not be scanned")
        return super().conclude(ending)


class NmapReader(Reader):
    def __init__(self) -> None:
        super().__init__()
        self._xml = bytearray()

    def take_stdout(self, chunk: bytes) -> None:
        if len(self._xml) <= LARGEST_SCAN:
            self._xml += chunk
        super().take_stdout(chunk)

    def conclude(self, ending: str) -> Outcome:
        if len(self._xml) > LARGEST_SCAN:
            return self.verdict("inconclusive", f"the output is over {LARGEST_SCAN >> 20} MiB")
        if b"<nmaprun" not in self._xml:
            return self.verdict("inconclusive", "the output is not Nmap's XML; add -oX -")
        return Scan(source="nmap", output=self._xml.decode(errors="replace"))
