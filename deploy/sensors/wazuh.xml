<!-- Sends Wazuh 4's alerts to nextprobe. Add it to /var/ossec/etc/ossec.conf on the manager,
     and install custom-nextprobe. The api_key is a key with the role sensor. -->
<ossec_config>
  <integration>
    <name>custom-nextprobe</name>
    <hook_url>https://nextprobe.example.org/v1/ingest/wazuh</hook_url>
    <api_key>NEXTPROBE_TOKEN</api_key>
    <level>7</level>
    <alert_format>json</alert_format>
  </integration>
</ossec_config>
