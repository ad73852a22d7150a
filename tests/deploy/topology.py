"""The Compose file's services, as plain processes on loopback.

Each runs with its shipped configuration, in which only names, ports, paths and the interval
between scrapes are replaced.
"""

import shlex
import ssl
import subprocess
from contextlib import ExitStack, closing, suppress

import httpx

from tests.deploy.shipped import SERVICES, run, substituted
from tests.support.ports import free_port, wait_until
from tests.support.postgres import Cluster
from tests.support.programs import require_program
from tests.support.servers import NEXTPROBE, ServerProcess, environment


class Topology(ExitStack):
    """`deploy` is a copy of deploy/ that may be written to."""

    def __init__(self, deploy):
        super().__init__()
        self.deploy, self.secrets = deploy, deploy / "secrets"
        self._processes = {}
        self._local = {"/run/secrets": self.secrets, "/tmp/": f"{deploy}/", "/data/": f"{deploy}/"}

    def start(self):
        require_program("openssl", "openssl")
        run(self.deploy / "make-secrets")
        self._start_postgres()
        self._start_replicas()
        self._start_proxy()
        self._make_key("prometheus", role="viewer")
        self._start_prometheus()
        return self

    def start_agent(self, pool):
        self._make_key("agent", role="sensor", pools=[pool])
        command = self._localised(SERVICES["agent"]["command"])
        arguments = shlex.split(command.replace("${NEXTPROBE_AGENT_POOL:-default}", pool))
        self._spawn("agent", *NEXTPROBE, *arguments, env=environment(**self._settings("agent")))

    def log(self, service):
        return (self.deploy / f"{service}.log").read_text()

    def query(self, expression):
        answer = self.prometheus.get("/api/v1/query", params={"query": expression})
        assert answer.status_code == 200, answer.text
        return [float(series["value"][1]) for series in answer.json()["data"]["result"]]

    def _start_postgres(self):
        self.cluster = cluster = self.enter_context(Cluster())
        psql = [cluster.programs / "psql", "-v", "ON_ERROR_STOP=1", cluster.url("postgres")]
        # As in the image, the superuser is `postgres`, and there is no role `nextprobe` yet.
        run(*psql, "-c", "CREATE ROLE postgres SUPERUSER LOGIN")
        psql[-1] += "?user=postgres"
        run(*psql, "-c", "ALTER ROLE nextprobe RENAME TO bootstrap")
        run(*psql, "-f", self._localised_file("postgres/init.sql"))
        (cluster.folder / "data/pg_hba.conf").write_text("host all all 127.0.0.1/32 scram-sha-256")
        cluster.stop()
        cluster.start()
        self._local["postgres:5432"] = f"127.0.0.1:{cluster.port}"

    def _start_replicas(self):
        self.replicas = {
            name: self.enter_context(
                ServerProcess(admin_token=None, **self._settings(name)).launch()
            )
            for name in ("nextprobe", "replica")
        }
        for name, replica in self.replicas.items():
            self._local[f"{name}:8000"] = f"127.0.0.1:{replica.wait_until_serving().port}"

    def _start_proxy(self):
        address = f"127.0.0.1:{free_port()}"
        self._local["listen 8443"] = f"listen {address}"
        configuration = self._localised_file("nginx/nginx.conf")
        nginx = require_program("nginx", "nginx-light")
        self._spawn("proxy", nginx, "-e", "stderr", "-c", configuration, "-g", "daemon off;")
        token = (self.secrets / "admin_token").read_text().strip()
        self.proxy = self._connect(
            "proxy",
            f"https://{address}",
            "/readyz",
            headers={"Authorization": f"Bearer {token}"},
            verify=ssl.create_default_context(cafile=self.secrets / "tls_certificate"),
        )

    def _start_prometheus(self):
        address = f"127.0.0.1:{free_port()}"
        self._local["scrape_interval: 10s"] = "scrape_interval: 1s"
        self._spawn(
            "prometheus",
            require_program("prometheus", "prometheus"),
            f"--config.file={self._localised_file('prometheus/prometheus.yml')}",
            f"--storage.tsdb.path={self.deploy}/prometheus/data",
            f"--web.listen-address={address}",
        )
        self.prometheus = self._connect("prometheus", f"http://{address}", "/-/ready")

    def _make_key(self, name, **fields):
        made = self.proxy.post("/v1/keys", json={"name": name, **fields}).raise_for_status()
        (self.secrets / f"{name}_token").write_text(made.json()["token"] + "\n")

    def _settings(self, service):
        return {
            name.removeprefix("NEXTPROBE_").lower(): self._localised(value)
            for name, value in SERVICES[service]["environment"].items()
        }

    def _localised(self, text):
        return substituted(text, self._local)

    def _localised_file(self, name):
        path = self.deploy / name
        path.write_text(self._localised(path.read_text()))
        return path

    def _spawn(self, service, *command, **options):
        with (self.deploy / f"{service}.log").open("a") as log:
            process = subprocess.Popen(command, stdout=log, stderr=log, **options)
        self._processes[service] = process
        self.callback(process.wait, timeout=60)
        self.callback(process.terminate)

    def _connect(self, service, url, ready_path, **options):
        client = httpx.Client(base_url=url, timeout=120, trust_env=False, **options)

        def is_ready():
            assert self._processes[service].poll() is None, self.log(service)
            with suppress(httpx.TransportError):
                return client.get(ready_path).is_success

        self.enter_context(closing(client))
        wait_until(is_ready, url + ready_path)
        return client
