"""Components that were stored before scans had a history, and with Unicode match keys."""

from contextlib import closing

from alembic import command

from nextprobe.storage.database import Database
from nextprobe.storage.migrate import alembic_config
from tests.formats.nmap_builders import known_as
from tests.support.sensors import alert, flagged, ingest, port_scan, states

INSERT = """
INSERT INTO components (
    key, id, pool, address, address_key, id_key, expected_ports, cost, paused, created_at,
    profile_kind, abnormal, under_repair, failures, alert_severity, lease_secret, probes, hits
) SELECT 0, 'Straße-1', min(id), 'https://Bücher.example', 'bücher.example', 'strasse-1', '22/tcp',
    1, false, 0, 0, false, false, 0, 0, 0, 0, 0 FROM pools
"""


def test_its_names_match_and_every_port_is_compared(database_url, make_api):
    with closing(Database(database_url)) as database, database.write() as db:
        command.upgrade(alembic_config(db), "0001")
        db.run(INSERT)
    api = make_api(database_url)
    ingest(api, "nmap", port_scan(22, 443, extra=known_as("xn--bcher-kva.example")))
    assert states(api) == {"Straße-1": "abnormal"}
    api.clock.advance(1)
    ingest(api, "falco", alert("Straße-1", api.clock.now))
    assert flagged(api) == ["Straße-1"]
