"""Wazuh 4's alerts.json, plain or in the envelope of its `shuffle` integration."""

from bisect import bisect_right

from nextprobe.formats.addresses import is_ip_address
from nextprobe.formats.sensors.fields import (
    Fields,
    addresses,
    fingerprint,
    indicator,
    read_time,
    section,
    summary,
    text,
    whole_number,
)
from nextprobe.formats.sensors.logs import LogFormat
from nextprobe.formats.sensors.records import Alert, SensorOptions, Severity
from nextprobe.problems import InvalidInput

_FIRST_LEVELS = (0, 7, 12, 15)  # Of each severity, as Wazuh's dashboard groups them.
_MANAGER = "000"


def _opened(record: Fields) -> Fields:
    """The envelope's own `severity` is coarser than the level inside, and is not read."""
    return section(record, "all_fields") or record


def _recognises(record: Fields) -> bool:
    """A shipper may add an `agent` of its own, and archives.json has events without a rule."""
    event = _opened(record)
    return "level" in section(event, "rule") or (
        "agent" in event and ("manager" in event or "rule" in event)
    )


def _convert(number: int, record: Fields, options: SensorOptions) -> Alert | None:
    event = _opened(record)
    if "rule" not in event:
        return None
    rule, agent = section(event, "rule"), section(event, "agent")
    level = whole_number(rule.get("level"), "rule.level", 0, 16)
    severity = Severity(bisect_right(_FIRST_LEVELS, level))
    if severity < options.min_severity:
        return None
    time, hosts = read_time(event, "timestamp"), _hosts(event, agent)
    if not hosts:
        raise InvalidInput("agent: has neither a name nor an ip")
    origin = text(section(event, "manager"), "name"), text(agent, "id")
    key = fingerprint(time, text(event, "id"), text(rule, "id"), *origin, *hosts)
    title = summary(text(rule, "description") or f"Wazuh rule {text(rule, 'id')}")
    name = indicator("wazuh", text(rule, "id") or title)
    return Alert(number, time, severity, hosts, key, title, _is_relayed(event, agent), name)


def _is_relayed(event: Fields, agent: Fields) -> bool:
    """Whether an agent read the line in another host's log. Either may then be the one at risk."""
    logged = text(section(event, "predecoder"), "hostname")
    own = (_short(text(agent, "name")), text(agent, "ip"), "localhost", "")
    return text(agent, "id") != _MANAGER and _short(logged) not in own


def _short(name: str) -> str:
    return name if is_ip_address(name) else name.partition(".")[0].casefold()


def _hosts(event: Fields, agent: Fields) -> tuple[str, ...]:
    """`data.srcip` is left out: it is the remote party."""
    logged = text(section(event, "predecoder"), "hostname")
    own = text(agent, "name"), text(agent, "ip")
    if text(agent, "id") != _MANAGER:
        return addresses(*(name for name in own if name != "any"), logged)
    # The manager also reads the syslog of devices with no agent. `location` is then the sender.
    sender = text(event, "location")
    return addresses(logged, sender) if is_ip_address(sender) else addresses(logged, *own)


read = LogFormat("Wazuh alerts as JSON (alerts.json)", _recognises, _convert).read
