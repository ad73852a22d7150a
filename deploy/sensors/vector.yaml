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
    acknowledgements:
      enabled: true
