# For `promtool test rules`. Series have one sample a minute: `5x60` is 5 for an hour.
rule_files: [../../deploy/prometheus/rules.yml]

tests:
  - name: probes that stop are noticed after three slots, once for two replicas, until they report
    interval: 1m
    input_series:
      - { series: 'nextprobe_components{pool="p", instance="a"}', values: 5x120 }
      - { series: 'nextprobe_components{pool="p", instance="b"}', values: 5x120 }
      - { series: 'nextprobe_held{pool="p", instance="a"}', values: 0x120 }
      - { series: 'nextprobe_held{pool="p", instance="b"}', values: 0x120 }
      - { series: 'nextprobe_slot_seconds{pool="p", instance="a"}', values: 600x120 }
      - { series: 'nextprobe_slot_seconds{pool="p", instance="b"}', values: 600x120 }
      - series: nextprobe_seconds_since_last_report{pool="p", instance="a"}
        values: 0x59 0+60x39 0x20
      - series: nextprobe_seconds_since_last_report{pool="p", instance="b"}
        values: 0x59 0+60x39 0x20
    alert_rule_test:
      - { alertname: NextprobeProbesSilent, eval_time: 90m }
      - alertname: NextprobeProbesSilent
        eval_time: 91m
        exp_alerts: &silent
          - exp_labels: { pool: p, severity: critical }
            exp_annotations:
              summary: No probe reports to pool p
              description: Its components go unwatched. Check that its agents run, and that their keys work.
      - { alertname: NextprobeProbesSilent, eval_time: 100m }

  - name: a pool that never had a report is silent from its first component, after 15 minutes at least
    interval: 1m
    input_series:
      - { series: 'nextprobe_components{pool="p"}', values: 0x59 5x30 }
      - { series: 'nextprobe_held{pool="p"}', values: 0x90 }
      - { series: 'nextprobe_slot_seconds{pool="p"}', values: 10x90 }
    alert_rule_test:
      - { alertname: NextprobeProbesSilent, eval_time: 59m }
      - { alertname: NextprobeProbesSilent, eval_time: 74m }
      - { alertname: NextprobeProbesSilent, eval_time: 75m, exp_alerts: *silent }

  - name: time on hold does not count, so the end of a blackout is no alarm
    interval: 1m
    input_series:
      - { series: 'nextprobe_components{pool="p"}', values: 5x150 }
      - { series: 'nextprobe_held{pool="p"}', values: 0x4 1x114 0x19 1x10 }
      - { series: 'nextprobe_slot_seconds{pool="p"}', values: 300x150 }
      - series: nextprobe_seconds_since_last_report{pool="p", instance="a"}
        values: 0+60x150
    alert_rule_test:
      - { alertname: NextprobeProbesSilent, eval_time: 119m }
      - { alertname: NextprobeProbesSilent, eval_time: 130m }
      - { alertname: NextprobeProbesSilent, eval_time: 131m, exp_alerts: *silent }
      - { alertname: NextprobeProbesSilent, eval_time: 140m }

  - name: silence is remembered while the service cannot be scraped
    interval: 1m
    input_series:
      - { series: 'nextprobe_components{pool="p"}', values: 5x9 stale _x29 5x10 }
      - { series: 'nextprobe_held{pool="p"}', values: 0x9 stale _x29 0x10 }
      - { series: 'nextprobe_slot_seconds{pool="p"}', values: 300x9 stale _x29 300x10 }
    alert_rule_test:
      - { alertname: NextprobeProbesSilent, eval_time: 44m }
      - { alertname: NextprobeProbesSilent, eval_time: 45m, exp_alerts: *silent }

  - name: a pool's counts are not doubled by a second replica
    interval: 1m
    input_series:
      - { series: 'nextprobe_components{pool="p", instance="a"}', values: 10x70 }
      - { series: 'nextprobe_components{pool="p", instance="b"}', values: 10x70 }
      - { series: 'nextprobe_overdue{pool="p", instance="a"}', values: 0x9 3x60 }
      - { series: 'nextprobe_overdue{pool="p", instance="b"}', values: 0x9 3x60 }
      - { series: 'nextprobe_unreachable{pool="p", instance="a"}', values: 1x9 2x60 }
      - { series: 'nextprobe_unreachable{pool="p", instance="b"}', values: 1x9 2x60 }
      - { series: 'nextprobe_open_findings{pool="p", instance="a"}', values: 0x9 4x60 }
      - { series: 'nextprobe_open_findings{pool="p", instance="b"}', values: 0x9 4x60 }
      - { series: 'nextprobe_expired_leases_total{pool="p", instance="a"}', values: 90x9 94x29 99x30 }
      - { series: 'nextprobe_expired_leases_total{pool="p", instance="b"}', values: 90x9 94x29 99x30 }
    alert_rule_test:
      - { alertname: NextprobeComponentsOverdue, eval_time: 39m }
      - alertname: NextprobeComponentsOverdue
        eval_time: 40m
        exp_alerts:
          - exp_labels: { pool: p, severity: warning }
            exp_annotations:
              summary: "Past their max_interval in pool p: 3"
              description: The pool's plan says whether the budget can meet its deadlines.
      - { alertname: NextprobeComponentsUnreachable, eval_time: 69m }
      - alertname: NextprobeComponentsUnreachable
        eval_time: 70m
        exp_alerts:
          - exp_labels: { pool: p, severity: warning }
            exp_annotations:
              summary: 20% of pool p cannot be checked
              description: Look for a new firewall rule, a broken check or a stale inventory.
      - { alertname: NextprobeFindingsOpen, eval_time: 9m }
      - alertname: NextprobeFindingsOpen
        eval_time: 10m
        exp_alerts:
          - exp_labels: { pool: p, severity: info }
            exp_annotations:
              summary: "Open findings in pool p: 4"
              description: A component was found abnormal, and nobody has closed the finding.
      - { alertname: NextprobeLeasesExpiring, eval_time: 39m }
      - alertname: NextprobeLeasesExpiring
        eval_time: 40m
        exp_alerts:
          - exp_labels: { pool: p, severity: warning }
            exp_annotations:
              summary: Leases of pool p expire with no result
              description: Probes are crashing, or a check takes longer than its lease.

  - name: a rejected record is noticed with or without a pool, and a restart is not one
    interval: 1m
    input_series:
      - { series: 'nextprobe_rejected_records_total{pool="p"}', values: 7x9 0x9 1x30 }
      - { series: nextprobe_rejected_records_total, values: 0x19 2x30 }
    alert_rule_test:
      - { alertname: NextprobeRecordsRejected, eval_time: 19m }
      - alertname: NextprobeRecordsRejected
        eval_time: 20m
        exp_alerts:
          - exp_labels: { pool: p, severity: warning }
            exp_annotations:
              summary: Records are rejected in pool p
              description: &cause The answer to the sender gives the cause of each, under `rejected`.
          - exp_labels: { severity: warning }
            exp_annotations: { summary: Records are rejected, description: *cause }
      - { alertname: NextprobeRecordsRejected, eval_time: 40m }

  - name: a concern that lasts alerts once for two replicas, unless it has an alert of its own
    interval: 1m
    input_series:
      - { series: 'nextprobe_concern{pool="p", kind="checks_inconclusive", instance="a"}', values: 1x9 2x19 0x5 }
      - { series: 'nextprobe_concern{pool="p", kind="checks_inconclusive", instance="b"}', values: 1x9 2x19 0x5 }
      - { series: 'nextprobe_concern{pool="p", kind="results_stale"}', values: 0x9 1x25 }
      - { series: 'nextprobe_concern{pool="p", kind="open_findings"}', values: 1x35 }
    alert_rule_test:
      - { alertname: NextprobeChecksInconclusive, eval_time: 24m }
      - alertname: NextprobeChecksInconclusive
        eval_time: 25m
        exp_alerts:
          - exp_labels: { pool: p, severity: critical }
            exp_annotations:
              summary: Checks in pool p end with no verdict
              description: Probes report, but they do not get to look. A component's history gives the cause.
      - { alertname: NextprobeChecksInconclusive, eval_time: 30m }
      - alertname: NextprobePoolNeedsAttention
        eval_time: 25m
        exp_alerts:
          - exp_labels: { pool: p, kind: results_stale, severity: warning }
            exp_annotations:
              summary: "Pool p: results_stale"
              description: The pool's summary says what is wrong, and what to do.

  - name: a webhook that keeps failing is noticed, and one that recovers is not
    interval: 1m
    input_series:
      - { series: 'nextprobe_webhook_failing{webhook="1"}', values: 1x20 }
      - { series: 'nextprobe_webhook_failing{webhook="2"}', values: 1x9 0x10 }
    alert_rule_test:
      - alertname: NextprobeDeliveriesFailing
        eval_time: 16m
        exp_alerts:
          - exp_labels: { webhook: "1", severity: critical }
            exp_annotations:
              summary: Webhook 1 is not getting its events
              description: They are kept and sent again. `nextprobe webhooks list` gives the cause.

  - name: one refused batch is noticed, with its status
    interval: 1m
    input_series:
      - { series: 'nextprobe_refused_batches_total{pool="p", status="413"}', values: 0x9 1x30 }
      - { series: 'nextprobe_refused_batches_total{pool="p", status="422"}', values: 4x40 }
      - { series: 'nextprobe_refused_batches_total{status="401"}', values: 0x9 3x30 }
    alert_rule_test:
      - { alertname: NextprobeBatchesRefused, eval_time: 9m }
      - alertname: NextprobeBatchesRefused
        eval_time: 10m
        exp_alerts:
          - exp_labels: { pool: p, status: "413", severity: warning }
            exp_annotations:
              summary: Batches are refused with 413 in pool p
              description: &dropped Their sender drops them. 401 or 403 is its key, 404 its URL or pool, 413 the size and 422 the content.
          - exp_labels: { status: "401", severity: warning }
            exp_annotations: { summary: Batches are refused with 401, description: *dropped }
      - { alertname: NextprobeBatchesRefused, eval_time: 30m }

  - name: writes that fail always or often are critical, and a lost database has its own alert
    interval: 1m
    input_series:
      - { series: 'nextprobe_writes_failing{instance="always"}', values: 0x9 1x9 0x20 }
      - { series: 'nextprobe_failed_writes_total{instance="often"}', values: 0x9 5+5x9 50x20 }
      - { series: 'nextprobe_failed_writes_total{instance="once"}', values: 0x9 1x30 }
      - { series: 'nextprobe_writes_failing{instance="lost"}', values: 1x40 }
      - { series: 'nextprobe_database_up{instance="lost"}', values: 0x40 }
    alert_rule_test:
      - { alertname: NextprobeWritesFailing, eval_time: 10m }
      - alertname: NextprobeWritesFailing
        eval_time: 11m
        exp_alerts:
          - exp_labels: { instance: always, severity: critical }
            exp_annotations:
              summary: Replica always cannot write to the database
              description: &full No report is stored, though reads go on. Look for a full disk. The log has the cause.
          - exp_labels: { instance: often, severity: critical }
            exp_annotations: { summary: Replica often cannot write to the database, description: *full }
      - { alertname: NextprobeWritesFailing, eval_time: 30m }

  - name: losing one replica warns, losing all is critical, and one never deployed is no loss
    interval: 1m
    input_series:
      - { series: 'up{job="nextprobe", instance="a"}', values: 1x9 0x30 }
      - { series: 'up{job="nextprobe", instance="b"}', values: 1x29 0x10 }
      - { series: 'up{job="nextprobe", instance="never"}', values: 0x40 }
    alert_rule_test:
      - { alertname: NextprobeReplicaDown, eval_time: 14m }
      - alertname: NextprobeReplicaDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: { job: nextprobe, instance: a, severity: warning }
            exp_annotations:
              summary: Replica a is down
              description: Another still answers. This one's log says why it stopped.
      - { alertname: NextprobeDown, eval_time: 31m }
      - { alertname: NextprobeReplicaDown, eval_time: 32m }
      - alertname: NextprobeDown
        eval_time: 32m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: No replica of nextprobe can be scraped
              description: The service is down, or it refuses Prometheus's key. The targets page says which.

  - name: a lost database is critical after a minute, and failing requests warn after ten
    interval: 1m
    input_series:
      - { series: 'nextprobe_database_up{instance="a"}', values: 1x9 0x30 }
      - { series: 'nextprobe_request_duration_seconds_count{status="200"}', values: 0+30x40 }
      - { series: 'nextprobe_request_duration_seconds_count{status="503"}', values: 0x9 10+10x30 }
    alert_rule_test:
      - { alertname: NextprobeDatabaseDown, eval_time: 10m }
      - alertname: NextprobeDatabaseDown
        eval_time: 11m
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations:
              summary: Replica a cannot reach the database
              description: It answers 503, and recovers by itself when the database returns.
      - { alertname: NextprobeRequestsFailing, eval_time: 19m }
      - alertname: NextprobeRequestsFailing
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 25% of requests fail
              description: 503 is overload or the database. 500 is a bug, and the log has its cause.

  - name: a slow schedule warns, and a long poll does not
    interval: 1m
    input_series:
      - { series: 'nextprobe_request_duration_seconds_bucket{route="/v1/schedule", le="2.5"}', values: 0+5x20 }
      - { series: 'nextprobe_request_duration_seconds_bucket{route="/v1/schedule", le="10.0"}', values: 0+10x20 }
      - { series: 'nextprobe_request_duration_seconds_bucket{route="/v1/schedule", le="+Inf"}', values: 0+10x20 }
      - { series: 'nextprobe_request_duration_seconds_bucket{route="/v1/leases", le="10.0"}', values: 0x20 }
      - { series: 'nextprobe_request_duration_seconds_bucket{route="/v1/leases", le="+Inf"}', values: 0+10x20 }
    alert_rule_test:
      - alertname: NextprobeRequestsSlow
        eval_time: 20m
        exp_alerts:
          - exp_labels: { route: /v1/schedule, severity: warning }
            exp_annotations:
              summary: /v1/schedule is slow
              description: Look at the replicas' CPU and at the database's disk.
