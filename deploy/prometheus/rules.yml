# Every replica reports the same pool gauges, so they are joined with max, never sum.

groups:
  - name: nextprobe-pools
    interval: 1m # the 60 below
    rules:
      # A stopwatch: it runs while the pool hands out work, stands still in a pause or a blackout,
      # and a report sets it back. It needs no first report, and no window as long as the slot.
      # Both sides of the first `or` reach `min`, because only the left has an instance label.
      - record: pool:nextprobe_silence:seconds
        expr: |
          min by (pool) (
            nextprobe_seconds_since_last_report
            or
            (
              (
                max by (pool) (last_over_time(pool:nextprobe_silence:seconds[1d]))
                or 0 * max by (pool) (nextprobe_held)
              )
              + 60 * (1 - max by (pool) (nextprobe_held))
            )
            * (max by (pool) (nextprobe_components) > bool 0)
          )

      - alert: NextprobeProbesSilent
        expr: |
          pool:nextprobe_silence:seconds
            > on (pool) clamp_min(3 * max by (pool) (nextprobe_slot_seconds), 900)
          unless on (pool) nextprobe_held == 1
        labels: { severity: critical }
        annotations:
          summary: No probe reports to pool {{ $labels.pool }}
          description: Its components go unwatched. Check that its agents run, and that their keys work.

      - alert: NextprobeChecksInconclusive
        expr: max by (pool) (nextprobe_concern{kind="checks_inconclusive"}) == 2
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: Checks in pool {{ $labels.pool }} end with no verdict
          description: Probes report, but they do not get to look. A component's history gives the cause.

      - alert: NextprobeDeliveriesFailing
        expr: max by (webhook) (nextprobe_webhook_failing) == 1
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: Webhook {{ $labels.webhook }} is not getting its events
          description: They are kept and sent again. `nextprobe webhooks list` gives the cause.

      # The kinds of concern that have no alert of their own.
      - alert: NextprobePoolNeedsAttention
        expr: |
          max by (pool, kind) (
            nextprobe_concern{kind=~"results_stale|checks_never_fit"}
          ) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Pool {{ $labels.pool }}: {{ $labels.kind }}"
          description: The pool's summary says what is wrong, and what to do.

      - alert: NextprobeComponentsOverdue
        expr: max by (pool) (nextprobe_overdue) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Past their max_interval in pool {{ $labels.pool }}: {{ $value }}"
          description: The pool's plan says whether the budget can meet its deadlines.

      - alert: NextprobeComponentsUnreachable
        expr: max by (pool) (nextprobe_unreachable) / max by (pool) (nextprobe_components) > 0.1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of pool {{ $labels.pool }} cannot be checked"
          description: Look for a new firewall rule, a broken check or a stale inventory.

      # delta, because the database keeps this count: no restart resets it.
      - alert: NextprobeLeasesExpiring
        expr: max by (pool) (delta(nextprobe_expired_leases_total[1h])) > 5
        labels: { severity: warning }
        annotations:
          summary: Leases of pool {{ $labels.pool }} expire with no result
          description: Probes are crashing, or a check takes longer than its lease.

      - alert: NextprobeRecordsRejected
        expr: sum by (pool) (increase(nextprobe_rejected_records_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Records are rejected{{ with $labels.pool }} in pool {{ . }}{{ end }}
          description: The answer to the sender gives the cause of each, under `rejected`.

      - alert: NextprobeBatchesRefused
        expr: sum by (pool, status) (increase(nextprobe_refused_batches_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Batches are refused with {{ $labels.status }}{{ with $labels.pool }} in pool {{ . }}{{ end }}
          description: Their sender drops them. 401 or 403 is its key, 404 its URL or pool, 413 the size and 422 the content.

      - alert: NextprobeFindingsOpen
        expr: max by (pool) (nextprobe_open_findings) > 0
        labels: { severity: info }
        annotations:
          summary: "Open findings in pool {{ $labels.pool }}: {{ $value }}"
          description: A component was found abnormal, and nobody has closed the finding.

  - name: nextprobe-service
    interval: 1m
    rules:
      - alert: NextprobeDown
        expr: absent(up{job="nextprobe"} == 1)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No replica of nextprobe can be scraped
          description: The service is down, or it refuses Prometheus's key. The targets page says which.

      # A target that has never been up is not deployed.
      - alert: NextprobeReplicaDown
        expr: |
          up{job="nextprobe"} == 0
          and max_over_time(up{job="nextprobe"}[7d]) == 1
          and on (job) up{job="nextprobe"} == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Replica {{ $labels.instance }} is down
          description: Another still answers. This one's log says why it stopped.

      - alert: NextprobeDatabaseDown
        expr: nextprobe_database_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Replica {{ $labels.instance }} cannot reach the database
          description: It answers 503, and recovers by itself when the database returns.

      # On a nearly full disk small writes still succeed, and each one sets the gauge back.
      - alert: NextprobeWritesFailing
        expr: |
          (nextprobe_writes_failing == 1 or increase(nextprobe_failed_writes_total[5m]) > 2)
          unless nextprobe_database_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Replica {{ $labels.instance }} cannot write to the database
          description: No report is stored, though reads go on. Look for a full disk. The log has the cause.

      - alert: NextprobeRequestsFailing
        expr: |
          sum(rate(nextprobe_request_duration_seconds_count{status=~"5.."}[5m]))
          / sum(rate(nextprobe_request_duration_seconds_count[5m])) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests fail"
          description: 503 is overload or the database. 500 is a bug, and the log has its cause.

      - alert: NextprobeRequestsSlow
        expr: |
          histogram_quantile(0.95, sum by (route, le) (
            rate(nextprobe_request_duration_seconds_bucket{route=~"/v1/(schedule|observations)"}[5m])
          )) > 2.5
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.route }} is slow"
          description: Look at the replicas' CPU and at the database's disk.
