"""Why sending failed, in fixed words. A library's own can repeat a URL, a token or a reply."""

import re

_KNOWN = {
    r"CERTIFICATE_VERIFY_FAILED": "the certificate is not trusted, or is for another name",
    r"\[SSL|SSLError|STARTTLS": "TLS could not be agreed on; check the scheme and the port",
    r"ProxyError": "the proxy did not connect to the receiver",
    r"ConnectionRefused|Connection refused": "the connection was refused",
    r"gaierror|NameResolution|\[Errno -[235]\]": "the host's name could not be resolved",
    r"\(53[045],|AUTH extension": "the mail server did not accept the login",
    r"\(55\d,": "the mail server refused the sender, a recipient or the message",
    r"timed out": "the receiver did not answer in time",
    r"RemoteProtocolError": "the receiver closed the connection, or its reply is not valid HTTP",
}


def cause_in(text: str) -> str | None:
    return next((cause for sign, cause in _KNOWN.items() if re.search(sign, text)), None)


def cause_of_status(status: int) -> str:
    redirect = ", a redirect, which is not followed" if 300 <= status < 400 else ""
    return f"the receiver answered {status}{redirect}"


def cause_of_timeout(seconds: float) -> str:
    return f"the receiver did not answer within {seconds:g} s"
