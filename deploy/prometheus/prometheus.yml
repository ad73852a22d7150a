global:
  scrape_interval: 10s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: nextprobe
    # A viewer key that is bound to no pool: only such a key is shown the request metrics.
    authorization:
      credentials_file: /run/secrets/prometheus_token
    # Each replica, not the proxy. The second is down without the `replicas` profile.
    static_configs:
      - targets: ["nextprobe:8000", "replica:8000"]
