# Ships Zeek's notices to nextprobe. For another sensor, change the path and the end of the URI.
# Zeek must write JSON (`redef LogAscii::use_json = T;`): a TSV line needs its file's header.
pipeline:
  inputs:
    - name: tail
      tag: zeek
      path: /opt/zeek/logs/current/notice.log
      db: /var/lib/fluent-bit/zeek.db # the position, across restarts
      buffer_max_size: 1M
      skip_long_lines: "on"

  outputs:
    - name: http
      match: zeek
      host: nextprobe.example.org
      port: 443
      tls: "on"
      uri: /v1/ingest/zeek
      http_user: fluent-bit
      http_passwd: ${NEXTPROBE_TOKEN} # a key with the role sensor
      format: json_lines # older versions default to MessagePack
      compress: gzip
      retry_limit: no_limits # the default is one retry
