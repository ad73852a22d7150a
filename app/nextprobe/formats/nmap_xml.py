"""Nmap's XML, read as a stream. Scan results and discovery scans both start from here."""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from xml.parsers import expat

from nextprobe.formats.limits import Limits
from nextprobe.formats.transport import decode_text
from nextprobe.problems import InvalidInput, TooLarge, quoted

Attributes = dict[str, str]

_EXPECTED = "expected Nmap XML (nmap -oX)"
_TAGS_PER_RECORD = 20
_ATTRIBUTES_PER_RECORD = 40
_MOST_RUNS = 1000
_MOST_DAMAGED_PLACES = 1000
_RUN_START = re.compile(rb"<nmaprun[\s>/]")
_HOST_START = re.compile(rb"<host[\s>]")
_UNDEFINED_ENTITY = expat.errors.codes[expat.errors.XML_ERROR_UNDEFINED_ENTITY]
_UNUSED_TAGS = frozenset({"hostnames", "ports", "extrareasons", "service", "cpe", "times"})
_ENTITIES_REFUSED = "XML entities, and a DOCTYPE that declares anything, are refused"


@dataclass(slots=True)
class NmapScript:
    name: str
    port: str
    """As `445/tcp`. Empty for a script about the whole host."""
    output: str
    is_structured: bool = False
    states: list[tuple[str, str]] = field(default_factory=list)
    """For each `state` element, the key of its table, such as a CVE's id, and its text."""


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
    scripts: list[NmapScript] = field(default_factory=list)
    is_whole: bool = False

    @property
    def ip(self) -> str:
        return self.addresses.get("ipv4") or self.addresses.get("ipv6", "")

    @property
    def answered(self) -> bool:
        """With -Pn every address is "up", so only a port that replied shows a live host."""
        if not self.status:  # Masscan writes none.
            return "open" in self.ports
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
    counts: Attributes = field(default_factory=dict)
    """How many hosts were up and down, and their total, whether or not they are listed."""
    skipped: list[str] = field(default_factory=list)
    """The targets that Nmap could not resolve or read."""
    is_whole: bool = False
    """Its XML is neither cut short nor damaged."""

    @property
    def finished(self) -> bool:
        return self.is_whole and bool(self.ending) and self.ending.get("exit") != "error"


def read_nmap_runs(data: bytes, limits: Limits) -> list[NmapRun]:
    """The runs in a file: one, unless it was appended to. A run that is cut short is kept."""
    limits.require_parts(data.count(b"<"), _TAGS_PER_RECORD, "XML tags")
    limits.require_parts(data.count(b"="), _ATTRIBUTES_PER_RECORD, "XML attributes")
    text = decode_text(data)[0].lstrip().encode(errors="replace")
    # Each run is parsed apart, so that one that is cut short does not hide the next.
    starts = [match.start() for match in _RUN_START.finditer(text)]
    if len(starts) > _MOST_RUNS:
        raise TooLarge(f"the body has more than {_MOST_RUNS:,} Nmap runs")
    collector = _Collector(limits, has_scripts=b"<script" in text)
    for start, end in pairwise([0, *starts[1:], len(text)]):
        collector.read_run(memoryview(text)[start:end])
    return collector.runs


def _refuse_declarations(_name: str, _system: object, _public: object, has_subset: bool) -> None:
    if has_subset:
        raise InvalidInput(_ENTITIES_REFUSED)


class _Collector:
    """Keeps the few attributes that matter."""

    def __init__(self, limits: Limits, has_scripts: bool) -> None:
        self.runs: list[NmapRun] = []
        self._limits, self._has_scripts = limits, has_scripts
        self._path: list[str] = []
        self._hosts = self._damaged_places = 0
        self._port = self._table = ""
        self._is_in_state = False

    def read_run(self, text: memoryview) -> None:
        """After a damaged place it goes on at the next host, in a root element of its own."""
        runs_before, root = len(self.runs), b""
        while (position := self._parse(root, text)) is not None and len(self.runs) > runs_before:
            host = _HOST_START.search(text, max(position - len(root), 1))
            self._damaged_places += 1
            if host is None or self._damaged_places > _MOST_DAMAGED_PLACES:
                break
            root, text = b"<nmaprun>", text[host.start() :]
            self.runs[-1].is_whole = False

    def _parse(self, root: bytes, text: memoryview) -> int | None:
        """The position of the first error, if there is one."""
        parser = expat.ParserCreate("utf-8")
        parser.Parse(root, False)
        # That root has no name in the path, so that its end does not make the run whole.
        self._path = [""] if root else []
        parser.StartDoctypeDeclHandler = _refuse_declarations
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        if self._has_scripts:  # No other text matters, and each line break would be a call.
            parser.CharacterDataHandler = self._text
        try:
            parser.Parse(text, True)
        except expat.ExpatError as error:
            if error.code == _UNDEFINED_ENTITY:
                raise InvalidInput(_ENTITIES_REFUSED) from None
            if not self.runs:
                raise InvalidInput(f"{_EXPECTED}, but the body is not XML: {error}") from None
            return parser.ErrorByteIndex
        return None

    def _start(self, tag: str, attributes: Attributes) -> None:
        path = self._path
        self._is_in_state = False
        if tag == "host" and len(path) > 1:  # A resumed scan, after a host that was cut short.
            path[:] = [""]
        path.append(tag)
        if (depth := len(path)) > self._limits.max_nesting:
            raise TooLarge(f"the XML is {self._limits.too_deep()}")
        if depth == 1:
            if tag != "nmaprun":
                raise InvalidInput(f"{_EXPECTED}, but the root element is {quoted(tag)}")
            self.runs.append(NmapRun(attributes))
        elif path[1] == "host":
            if tag not in _UNUSED_TAGS:
                self._read_host(attributes)
        elif tag == "scaninfo":
            self.runs[-1].scans.append(attributes)
        elif tag == "finished":
            self.runs[-1].ending = attributes
        elif tag == "hosts":
            self.runs[-1].counts = attributes
        elif tag == "target" and attributes.get("status") == "skipped":
            self.runs[-1].skipped.append(attributes.get("specification", ""))

    def _end(self, _tag: str) -> None:
        self._is_in_state = False
        tag = self._path.pop() if self._path else ""
        if tag == "nmaprun" and not self._path:
            self.runs[-1].is_whole = True
        elif tag == "host" and len(self._path) == 1:
            self.runs[-1].hosts[-1].is_whole = True

    def _text(self, text: str) -> None:
        if self._is_in_state:
            states = self.runs[-1].hosts[-1].scripts[-1].states
            states[-1] = self._table, (states[-1][1] + text)[:100]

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
            case ["ports", "port", "script", *inside]:
                self._read_script(self._port, inside, attributes)
            case ["hostscript", "script", *inside]:
                self._read_script("", inside, attributes)

    def _read_script(self, port: str, inside: list[str], attributes: Attributes) -> None:
        scripts, get = self.runs[-1].hosts[-1].scripts, attributes.get
        if not inside:
            scripts.append(NmapScript(get("id", ""), port, get("output", "")))
            self._table = ""
            return
        scripts[-1].is_structured = True
        if inside == ["table"]:
            self._table = get("key", "")
        if inside[-1] == "elem" and get("key") == "state":
            self._is_in_state = True
            scripts[-1].states.append((self._table, ""))
