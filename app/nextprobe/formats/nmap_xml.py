"""Nmap's XML, read as a stream. Scan results and discovery scans both start from here."""

from dataclasses import dataclass, field
from xml.parsers import expat

from nextprobe.formats.limits import Limits
from nextprobe.formats.transport import decode_text
from nextprobe.problems import InvalidInput, TooLarge, quoted

Attributes = dict[str, str]

_EXPECTED = "expected Nmap XML (nmap -oX)"
_TAGS_PER_RECORD = 20
_ATTRIBUTES_PER_RECORD = 40
_ANOTHER_DOCUMENT = expat.errors.codes[expat.errors.XML_ERROR_JUNK_AFTER_DOC_ELEMENT]
_UNDEFINED_ENTITY = expat.errors.codes[expat.errors.XML_ERROR_UNDEFINED_ENTITY]
_ENTITIES_REFUSED = "XML entities, and a DOCTYPE that declares anything, are refused"


@dataclass(slots=True)
class NmapHost:
    attributes: Attributes
    status: Attributes = field(default_factory=dict)
    addresses: dict[str, str] = field(default_factory=dict)
    """By type: ipv4, ipv6 or mac."""
    names: dict[str, str] = field(default_factory=dict)
    """By type: user (as typed on the command line) or PTR."""
    ports: dict[str, list[str]] = field(default_factory=dict)
    """By state, as `22/tcp`."""
    folded_states: set[str] = field(default_factory=set)
    """The states of the ports that are only counted."""

    @property
    def ip(self) -> str:
        return self.addresses.get("ipv4") or self.addresses.get("ipv6", "")

    @property
    def answered(self) -> bool:
        """With -Pn every address is "up", so only a port that replied shows a live host."""
        if self.status.get("state") != "up":
            return False
        states = self.folded_states | self.ports.keys()
        return self.status.get("reason") != "user-set" or bool(states & {"open", "closed"})


@dataclass(slots=True)
class NmapRun:
    attributes: Attributes
    scans: list[Attributes] = field(default_factory=list)
    hosts: list[NmapHost] = field(default_factory=list)
    ending: Attributes = field(default_factory=dict)
    is_whole: bool = False

    @property
    def finished(self) -> bool:
        return self.is_whole and bool(self.ending) and self.ending.get("exit") != "error"


def read_nmap_runs(data: bytes, limits: Limits) -> list[NmapRun]:
    """The runs in a file: one, unless it was appended to. A run that is cut short is kept."""
    limits.require_parts(data.count(b"<"), _TAGS_PER_RECORD, "XML tags")
    limits.require_parts(data.count(b"="), _ATTRIBUTES_PER_RECORD, "XML attributes")
    rest = memoryview(decode_text(data)[0].lstrip().encode(errors="replace"))
    collector = _Collector(limits)
    while True:
        parser = expat.ParserCreate("utf-8")
        parser.StartDoctypeDeclHandler = _refuse_declarations
        parser.StartElementHandler = collector.start
        parser.EndElementHandler = collector.end
        runs_before = len(collector.runs)
        try:
            parser.Parse(rest, True)
        except expat.ExpatError as error:
            if error.code == _UNDEFINED_ENTITY:
                raise InvalidInput(_ENTITIES_REFUSED) from None
            if not collector.runs:
                raise InvalidInput(f"{_EXPECTED}, but the body is not XML: {error}") from None
            if error.code == _ANOTHER_DOCUMENT and len(collector.runs) > runs_before:
                rest = rest[parser.ErrorByteIndex :]
                continue
        return collector.runs


def _refuse_declarations(_name: str, _system: object, _public: object, has_subset: bool) -> None:
    if has_subset:
        raise InvalidInput(_ENTITIES_REFUSED)


class _Collector:
    """Keeps the few attributes that matter. Script output and other text is never held."""

    _MOST_RUNS = 1000

    def __init__(self, limits: Limits) -> None:
        self.runs: list[NmapRun] = []
        self._limits = limits
        self._path: list[str] = []
        self._hosts = 0
        self._port = ""

    def start(self, tag: str, attributes: Attributes) -> None:
        path = self._path
        path.append(tag)
        if len(path) > self._limits.max_nesting:
            raise TooLarge(f"the XML is {self._limits.too_deep()}")
        if len(path) == 1:
            self._start_run(tag, attributes)
        elif path[1] == "host":
            self._read_host(attributes)
        elif tag == "scaninfo":
            self.runs[-1].scans.append(attributes)
        elif tag == "finished":
            self.runs[-1].ending = attributes

    def end(self, _tag: str) -> None:
        self._path.pop()
        if not self._path:
            self.runs[-1].is_whole = True

    def _start_run(self, tag: str, attributes: Attributes) -> None:
        if tag != "nmaprun":
            raise InvalidInput(f"{_EXPECTED}, but the root element is {quoted(tag)}")
        if len(self.runs) == self._MOST_RUNS:
            raise TooLarge(f"the body has more than {self._MOST_RUNS:,} Nmap runs")
        self.runs.append(NmapRun(attributes))

    def _read_host(self, attributes: Attributes) -> None:
        hosts, get = self.runs[-1].hosts, attributes.get
        match self._path[2:]:
            case []:
                self._hosts += 1
                if self._hosts > self._limits.max_records:
                    raise self._limits.too_many_records()
                hosts.append(NmapHost(attributes))
            case ["ports", "port"]:
                self._port = f"{get('portid')}/{get('protocol')}"
            case ["ports", "port", "state"]:
                hosts[-1].ports.setdefault(get("state", ""), []).append(self._port)
            case ["ports", "extraports"]:
                hosts[-1].folded_states.add(get("state", ""))
            case ["status"]:
                hosts[-1].status = attributes
            case ["address"]:
                hosts[-1].addresses.setdefault(get("addrtype", "ipv4"), get("addr", ""))
            case ["hostnames", "hostname"]:
                hosts[-1].names.setdefault(get("type", "PTR"), get("name", ""))
