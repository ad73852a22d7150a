import random

from nextprobe.scheduling.state import columns
from nextprobe.service.core import pieces
from nextprobe.service.findings import descriptions, novelty, triage

HOSTS = [f"h{n}" for n in range(12)]


def history(api):
    """What a story of batches and bulk triage leaves. Findings are numbered piece by piece."""
    draw, receipts = random.Random(1), []
    api.pool(repair="manual")
    api.add(*HOSTS)
    for resolution in ("fixed", "false_positive", "accepted"):
        for _ in range(2):
            api.clock.advance(3600)
            reports = [
                {"component": draw.choice(HOSTS), "state": draw.choice([0, 0, 1, "inconclusive"])}
                | {"observed_at": api.clock() - 600 * draw.randrange(9), "indicators": ["x"]}
                for _ in range(40)
            ]
            receipts.append(api.post("/v1/observations", reports + reports[:5]))
        receipts.append(len(api.post("/v1/findings/acknowledge", {"indicator": "x"})["done"]))
        closing = {"indicator": "x", "resolution": resolution}
        receipts.append(len(api.post("/v1/findings/close", closing)["done"]))

    def unnumbered(items, number="id"):
        return sorted(str(item | {number: None}) for item in items)

    events = api.get("/v1/events", limit=1000)["items"]
    return {
        "receipts": receipts,
        "components": unnumbered(api.get("/v1/components")["items"], "open_finding"),
        "checks": [api.get(f"/v1/components/{host}/history")["items"] for host in HOSTS],
        "findings": unnumbered(api.get("/v1/findings", status="all")["items"]),
        "events": unnumbered(
            event["data"] | {"type": event["type"]}
            for event in events
            if event["type"].startswith("finding.")
        ),
    }


def test_small_pieces_give_what_one_piece_does(make_api, tmp_path, monkeypatch):
    whole = history(make_api(f"sqlite:///{tmp_path}/whole.db"))
    assert whole["receipts"][2] > 4 and whole["receipts"][0]["duplicates"] >= 5
    monkeypatch.setattr(pieces, "PIECE", 3)
    monkeypatch.setattr(descriptions, "_EVENTS_AT_ONCE", 2)
    monkeypatch.setattr(novelty, "_HISTORIES_AT_ONCE", 2)
    monkeypatch.setattr(triage, "_FINDINGS_AT_ONCE", 2)
    assert history(make_api(f"sqlite:///{tmp_path}/pieces.db")) == whole


def test_late_reports_teach_every_piece_of_the_components(sqlite_api, monkeypatch):
    api = sqlite_api
    monkeypatch.setattr(columns, "CHUNK", 5)
    api.add(*HOSTS)
    for ago in (0, 86_400):
        at = api.clock() - ago
        api.post(
            "/v1/observations", [{"component": h, "state": 0, "observed_at": at} for h in HOSTS]
        )
    assert [api.component(host)["estimate"]["probes"] for host in HOSTS] == [1] * len(HOSTS)
