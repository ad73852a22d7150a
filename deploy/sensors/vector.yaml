# Ships Suricata's log to nextprobe. For another sensor, change the file and the end of the URI.
secret:
  nextprobe:
    type: directory
    path: /etc/nextprobe
    remove_trailing_whitespace: true

sources:
  suricata:
    type: file
    include: [/var/log/suricata/eve.json]
    read_from: beginning
    max_line_bytes: 1048576 # an alert can quote a payload

sinks:
  nextprobe:
    type: http
    inputs: [suricata]
    uri: https://nextprobe.example.org/v1/ingest/suricata
    auth:
      strategy: bearer
      token: "SECRET[nextprobe.token]" # /etc/nextprobe/token: a key with the role sensor
    encoding:
      codec: json
    compression: gzip
    buffer:
      type: disk # so that reading goes on through an outage, before the log is rotated away
      max_size: 1073741824
      when_full: block
    acknowledgements:
      enabled: true
