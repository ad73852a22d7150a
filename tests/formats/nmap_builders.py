"""Small documents in Nmap's XML."""

PROLOGUE = '<?xml version="1.0"?>\n<!DOCTYPE nmaprun>\n<?xml-stylesheet href="nmap.xsl"?>\n'
ENDING = '<runstats><finished time="2000" exit="success"/></runstats></nmaprun>\n'


def scan(services="1-1024", protocol="tcp", kind="connect"):
    return f'<scaninfo type="{kind}" protocol="{protocol}" services="{services}"/>'


def port(number, state="open", protocol="tcp", extra=""):
    return f'<port protocol="{protocol}" portid="{number}"><state state="{state}"/>{extra}</port>'


def script(name, output, states=None):
    table = '<table key="{}"><elem key="state">{}</elem></table>'
    tables = "".join(table.format(*item) for item in (states or {}).items())
    return f'<script id="{name}" output="{output}">{tables}</script>'


def known_as(user=None, ptr=None, mac=None):
    """For a host's `extra`."""
    names = {"user": user, "PTR": ptr}
    listed = "".join(f'<hostname name="{n}" type="{kind}"/>' for kind, n in names.items() if n)
    return (
        f'<address addr="{mac}" addrtype="mac"/>' * bool(mac) + f"<hostnames>{listed}</hostnames>"
    )


def folded(state):
    return f'<extraports state="{state}" count="900"/>'


def host(*ports, ip="10.1.0.5", state="up", reason="syn-ack", attributes="", extra=""):
    return (
        f'<host {attributes}><status state="{state}" reason="{reason}"/>'
        f'<address addr="{ip}" addrtype="{"ipv6" if ":" in ip else "ipv4"}"/>{extra}'
        f"<ports>{''.join(ports)}</ports></host>\n"
    )


def run(*hosts, scans=None, ending=ENDING):
    scans = scan() if scans is None else scans
    return f'{PROLOGUE}<nmaprun args="nmap" start="1000">{scans}\n{"".join(hosts)}{ending}'
