"""From a real agent's hit to a signed webhook and a mail, with a kill in between."""

from standardwebhooks import Webhook

from nextprobe.client import Client
from tests.agent.support import run_once
from tests.support.ports import wait_until
from tests.support.receivers import Mailbox, Receiver
from tests.support.servers import ServerProcess

CHECK = ["sh", "-c", "echo 'nextprobe-indicator: port:4444/tcp'; echo A shell listens.; exit 1"]


def test_a_hit_reaches_a_webhook_and_a_mailbox_through_a_kill(database_url, tmp_path):
    settings = {"public_url": "https://nextprobe.example.org", "webhook_timeout": 300}
    with (
        Receiver() as receiver,
        Mailbox() as mailbox,
        ServerProcess(database_url, **settings) as server,
        Client(server.url, server.token) as admin,
    ):
        receiver.hold()
        mailbox.is_open = False
        secret = admin.create_webhook(f"{receiver.url}/s3cret").secret
        admin.create_webhook(mailbox.url)
        admin.set_component("web-1")
        run_once(server, tmp_path, CHECK, token=admin.create_key("agent", "sensor").token)

        # One delivery is under way, and the other has failed.
        receiver.wait_for(1)
        wait_until(lambda: list(admin.webhook_failures(2)), "the mail to fail")
        server.kill()
        assert "delivery failed" in server.log
        assert secret not in server.log and "s3cret" not in server.log
        receiver.answer_with(200)
        mailbox.is_open = True
        server.start()
        wait_until(lambda: not any(each.waiting for each in admin.webhooks()), "both deliveries")

        cut_off, *_, repeated = receiver.posts
        event = Webhook(secret).verify(repeated.body, repeated.headers)
        assert (event["type"], event["data"]["component"]) == ("finding.opened", "web-1")
        assert repeated.headers["webhook-id"] == cut_off.headers["webhook-id"]
        mail = mailbox.mails[0]
        assert mail["subject"] == "nextprobe: Finding on web-1"
        for part in ("port:4444/tcp", "A shell listens.", "example.org/#/findings/1"):
            assert part in mail.get_content()
