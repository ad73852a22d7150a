# Ships Zeek's notices to nextprobe. For another sensor, change the path and the end of the URI.
# Zeek must write JSON (`redef LogAscii::use_json = T;`): a TSV line needs its file's header.
service:
  storage.path: /var/lib/fluent-bit/buffer

pipeline:
  inputs:
    - name: tail
      tag: zeek
      path: /opt/zeek/logs/current/notice.log
      db: /var/lib/fluent-bit/zeek.db # the position, across restarts
      read_from_head: "on" # or a file that it has not seen is read from its end
      storage.type: filesystem # or a restart loses what was read and not yet sent
      buffer_max_size: 1M
      skip_long_lines: "on"

  outputs:
    - name: http
      match: zeek
      host: nextprobe.example.org
      port: 443
      tls: "on"
      tls.verify: "on"
      tls.verify_hostname: "on" # or a certificate for any name passes
      uri: /v1/ingest/zeek
      http_user: fluent-bit
      http_passwd: ${NEXTPROBE_TOKEN} # a key with the role sensor
      format: json_lines # older versions default to MessagePack
      compress: gzip
      retry_limit: no_limits # the default is one retry
