import json


def test_a_new_pool_says_that_it_has_learned_too_little(run):
    assert "too little" in run("learned").out
    assert json.loads(run("learned --json").out)["labels"] == []


def test_the_labels_that_matter_are_listed_and_explain_a_host(run, client):
    client.set_pool("default", slot="1h")
    hosts = {f"h{number}": "old" if number < 8 else "new" for number in range(40)}
    client.import_components([{"id": host, "labels": {"os": os}} for host, os in hosts.items()])
    client.report_many(
        {
            "component": host,
            "state": int(os == "old" and day % 4 == 1),
            "observed_at": 1.7e9 + day * 86400,
        }
        for day in range(30)
        for host, os in hosts.items()
    )
    assert "os=old" in run("learned").out
    assert "os=old, " in run("components show h0").out
