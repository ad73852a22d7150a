from standardwebhooks import Webhook

from tests.support.ports import wait_until
from tests.support.receivers import Receiver


def test_a_webhook_from_its_making_to_its_deletion(run, client):
    with Receiver() as receiver:
        url = f"{receiver.url}/s3cret\n".encode()
        secret = run("webhooks create - --name soar --type finding.opened", stdin=url).out.strip()
        number = client.webhooks()[0].id
        assert run(f"webhooks test {number}").out == "Delivered.\n"
        (post,) = receiver.posts
        assert Webhook(secret).verify(post.body, post.headers)["type"] == "webhook.test"

        receiver.answer_with(503, retry_after="3600")
        assert "answered 503" in run(f"webhooks test {number}", code=7).out
        for host in "ab":
            client.set_component(host)
            client.report(host, "abnormal")
        (failure,) = wait_until(lambda: list(client.webhook_failures(number)), "a failure")
        listed = run("webhooks list").words
        assert f"soar {receiver.url}/… finding.opened all 2 failing since" in listed
        assert "finding.opened default 1" in run(f"webhooks failures {number}").words

        receiver.answer_with(200)
        run(f"webhooks discard {number} {failure.event.id}")
        run(f"webhooks retry {number}")
        assert receiver.wait_for(4)[-1].json["data"]["component"] == "b"
        run(f"webhooks delete {number} --yes")
    assert run("webhooks list --json").json == []
    run(f"webhooks test {number}", code=5)
