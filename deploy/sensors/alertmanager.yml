# Sends Prometheus alerts to nextprobe. In an existing file, add the receiver, and a route to it
# with `continue: true`. The `instance` label names the host.
route:
  receiver: nextprobe
  group_by: [alertname]
  group_wait: 1s

receivers:
  - name: nextprobe
    webhook_configs:
      - url: https://nextprobe.example.org/v1/ingest/alertmanager
        send_resolved: false # nextprobe would only ignore them
        http_config:
          authorization:
            credentials_file: /etc/nextprobe/token # a key with the role sensor
