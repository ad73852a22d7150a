"""Mail and chat. No test reaches a real service."""

import json
import logging
import ssl
import subprocess

import pytest
from apprise.plugins.slack import NotifySlack

from nextprobe.schemas.events import Event
from nextprobe.service.events.webhooks.apprise_child import handle
from nextprobe.service.events.webhooks.messages import compose, inert
from nextprobe.units import DAY, HOUR
from tests.service.events.webhooks.support import deliver, find, state, subscribe, try_out
from tests.support.api import START, problem
from tests.support.programs import require_program
from tests.support.receivers import Receiver

PUBLIC_URL = "https://nextprobe.example.org/"
HOST = "<!channel> @here =?utf-8?q?=0D=0ABcc:_x@example.org?="
DETAIL = (
    "x\r\nBcc: x@example.org\r\n\r\n# @channel <at>all</at> <b>b</b> *b* _i_ `c` &#64;all"
    " [click](https://evil.example) \u202e"
)
MARKUP = ["@channel", "@here", "<!", "<at>", "<b>", "*b*", "_i_", "`", "[click]", "://evil", "&#"]


def assert_stays_text(text):
    assert "channel" in text and "click" in text
    assert not [each for each in [*MARKUP, "\nBcc", "\n#", "\u202e"] if each in text]


@pytest.fixture
def api(sqlite_url, make_api):
    return make_api(sqlite_url, public_url=PUBLIC_URL)


@pytest.fixture
def in_this_process(monkeypatch):
    """For calling Apprise here, where a service's fixed address can be replaced."""
    monkeypatch.setenv("no_proxy", "*")
    logger = logging.getLogger("apprise")
    for name in ("handlers", "propagate", "level"):
        monkeypatch.setattr(logger, name, getattr(logger, name))


@pytest.fixture
def hostile_message(api):
    find(api, HOST, detail=DETAIL, indicators=["@channel"], sensor="<b>")
    return compose([Event(**api.get("/v1/events")["items"][0])], PUBLIC_URL)._asdict()


def test_a_mail_says_which_host_what_and_since_when_and_comes_after_an_outage(api, mailbox):
    assert subscribe(api, mailbox.url)["secret"] is None
    find(api, "old", observed_at=START - 30 * DAY)
    api.add("web/1", address="192.0.2.10", cost=50), api.report("web/1")
    api.clock.advance(60)
    mailbox.is_open = False
    api.report("web/1", "abnormal", indicators=["port:4444/tcp"], detail="Port 4444 is open.")
    deliver(api)
    assert (state(api)["waiting"], bool(state(api)["error"])) == (1, True)
    mailbox.is_open = True
    deliver(api, after=1)
    (mail,) = mailbox.mails
    assert mail["subject"] == "nextprobe: Finding on web/1"
    assert mail.get_content().splitlines() == [
        "https://nextprobe.example.org/#/findings/2",
        "Host: web/1 at 192.0.2.10, pool default, cost 50",
        "Finding 2, seen since 2027-01-15 08:01 UTC; it began after 2027-01-15 08:00 UTC",
        "Found: port:4444/tcp - Port 4444 is open.",
    ]


def test_a_storm_is_a_few_digests_with_the_dearest_host_first(api, mailbox):
    subscribe(api, mailbox.url)
    api.add("vault", cost=1000)
    for second in range(10):
        find(api, *(f"host-{second}-{number}" for number in range(50)), indicators=["worm"])
        deliver(api, after=1 if second else 0)
    api.report("vault", "abnormal")
    deliver(api, after=HOUR)
    assert [mail["subject"] for mail in mailbox.mails] == [
        f"nextprobe: {count} findings opened" for count in (50, 250, 201)
    ]
    link, first, second, *_, last = mailbox.mails[-1].get_content().splitlines()
    assert link == f"{PUBLIC_URL}#/findings?pool=default"
    assert first.startswith("Finding on vault, since 2027-01-15 08:00 UTC: an abnormal result")
    assert (second.endswith(": worm"), last) == (True, "And 191 more.")


def test_each_type_of_event_has_its_words(api):
    def words(*events):
        message = compose(events, None)
        return " ".join([message.title, *message.lines])

    find(api, "a", indicators=["old"])
    api.clock.advance(60), api.report("a", "abnormal", indicators=["new"])
    api.clock.advance(60), api.report("a")
    api.post("/v1/findings/1/close", {"resolution": "false_positive"})
    _, changed, cleared, closed = (Event(**each) for each in api.get("/v1/events")["items"])
    silent = closed.model_copy(update={"type": "pool.silent", "data": {"last_report_at": None}})
    assert words(changed).endswith("Found: new Found: old")
    assert "Checked as healthy at 2027-01-15 08:02 UTC" in words(cleared)
    assert "Closed as false positive by admin-token" in words(closed)
    assert "Reports have stopped in pool default No probe has ever" in words(silent)
    assert words(closed, silent).startswith("nextprobe: 1 pool silent, 1 finding closed Reports")


def test_ordinary_text_is_left_as_it_is():
    text = r"yara:web_shell:/srv/x.php C:\Temp\é.exe a&b | 4444/tcp (open)"
    assert (inert(text), inert("a" * 200, 5)) == (text, "aaaa…")


def test_a_scanner_s_text_stays_text_in_mail(hostile_message, mailbox, in_this_process):
    assert handle(mailbox.url, hostile_message) is None
    (mail,) = mailbox.mails
    assert (mailbox.recipients, mail["bcc"]) == (["soc@example.org"], None)
    assert mail["subject"] == hostile_message["title"]
    assert mail.get_content_type() == "text/plain"
    assert_stays_text(mail.get_content())


def test_a_scanner_s_text_stays_text_in_slack(
    hostile_message, receiver, in_this_process, monkeypatch
):
    monkeypatch.setattr(NotifySlack, "webhook_url", receiver.url)
    assert handle("slack://TAAAAAAAA/BBBBBBBBB/cccccccc?mode=hook", hostile_message) is None
    (post,) = receiver.posts
    (attachment,) = post.json["attachments"]
    assert post.json["mrkdwn"] is False and hostile_message["link"] in attachment["text"]
    assert_stays_text(f"{attachment['title']}\n{attachment['text']}")


def test_a_scanner_s_text_stays_text_in_teams(api, tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=mock"
    options = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    openssl = require_program("openssl", "openssl")
    subprocess.run([openssl, *request.split(), *options], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with Receiver(tls) as teams:
        assert "certificate is not trusted" in try_out(api, teams.url)
        api.call("DELETE", "/v1/webhooks/1")
        monkeypatch.delenv("REQUESTS_CA_BUNDLE", raising=False)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        subscribe(api, f"workflows://{teams.host}/workflow/signature")
        find(api, HOST, detail=DETAIL, indicators=[f"@channel {n}" for n in range(5)])
        deliver(api)
        (post,) = teams.posts
    card = post.json["attachments"][0]["content"]
    title, body = (block["text"] for block in card["body"])
    assert "mention" not in json.dumps(card)
    assert body.startswith(f"[Open in nextprobe]({PUBLIC_URL}#/findings/1)")
    assert body.count("\n\nFound: ") == 5
    assert_stays_text(f"{title}\n{body}".replace("\\", ""))


def test_a_url_that_acts_on_the_service_s_machine_is_refused(
    api, receiver, in_this_process, tmp_path
):
    response = api.http.post("/v1/webhooks", json={"url": "SysLog://"})
    assert "own machine" in problem(response, 422)
    for scheme in ("macosx", "windows", "dbus", "gnome", "vapid"):
        assert "own machine" in handle(f"{scheme}://", None)
    for url in (f"file://{tmp_path}/out", "exec://true", "mailto://"):
        assert "nor one that Apprise can use" in handle(url, None)
    (template := tmp_path / "card.json").write_text("{}")
    assert "no file" in handle(f"workflows://{receiver.host}/a/b?template={template}", None)
