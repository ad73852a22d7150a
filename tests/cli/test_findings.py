import json


def numbers(client):
    return {finding.component: finding.id for finding in client.findings()}


def test_one_false_positive_on_many_hosts(run, client):
    for name, cost in [("a", 1), ("b", 70), ("c", 1)]:
        client.set_component(name, cost=cost, address=f"{name}.example")
        run(f"report {name}.example abnormal --indicator sig:bad --detail 'matched'")
    run("report b abnormal --indicator shell --detail 'web shell'")
    a, b, c = (numbers(client)[name] for name in "abc")
    listed = run("findings list --indicator sig:bad --sort cost").words
    assert f"Evidence {b} b default open new 70 2" in listed and "sig:bad (and 1 more)" in listed

    assert run(f"findings acknowledge {a} {c}").out == f"Acknowledged 2 findings: {a}, {c}.\n"
    closed = run("findings close --indicator sig:bad --as false_positive --until 30d", code=6)
    assert closed.out == f"Closed 2 findings: {a}, {c}.\n" and "also has 'shell'" in closed.err
    assert "a sig:bad false_positive in 30 days" in run("findings silences").words
    run(f"findings lift {run('findings silences --component c --json').json[0]['id']}")
    assert f"Finding {a}, open" in run(f"findings reopen {a}").out
    assert run("findings silences --json").json == []

    assert "at version 2" in run(f"findings close {b} --version 1", code=1).err
    assert "at version 2" in run(f"findings acknowledge {a} {b} --version 1,1", code=6).err
    shown = run(f"findings close {b} --version 2").words
    assert "State fixed" in shown and "matched shell, last seen" in shown and "web shell" in shown
    assert client.close_findings(client.findings()).done == [a]


def test_exports_and_events(run, client):
    client.set_component("a")
    after = max((event.id for event in client.events()), default=0)
    assert "clock" in run("report a abnormal --observed-at 2200-01-01T00:00:00Z").err
    assert run("findings export --newer-than 1h").out.splitlines()[1].split(",")[1] == "a"
    assert json.loads(run("findings export --format ocsf").out)["class_uid"] == 2004
    number = numbers(client)["a"]
    assert f"finding.opened default finding {number} on a" in run(f"events --after {after}").words


def test_a_choice_of_findings_must_be_clear(run):
    for line in ("close", "close 1 --indicator x", "close 1 2 --version 1", "acknowledge one"):
        run(f"findings {line}", code=2)
