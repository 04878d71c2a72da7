version: 1
config: {sender: control@county.example, status: Exercise, radius_m: 2500, instruction: Switch to IOPS mode.}
cases:
  - name: a notification becomes an alert
    format:
      time: 2028-02-29T23:59:59Z
      id: site1-17
      plmn: "00101"
      server: sip:iops@iops.example
      location: {lat: 48.8584, lon: -2.2945}
      bands: ["68"]
      users: [sip:engine1@iops.example, sip:medic2@iops.example]
    expect:
      verdict: formatted
      content_type: application/cap+xml
      body: |
        <?xml version="1.0" encoding="UTF-8"?>
        <alert xmlns="urn:oasis:names:tc:emergency:cap:1.2">
          <identifier>site1-17</identifier>
          <sender>control@county.example</sender>
          <sent>2028-02-29T23:59:59-00:00</sent>
          <status>Exercise</status>
          <msgType>Alert</msgType>
          <scope>Restricted</scope>
          <restriction>For emergency responders</restriction>
          <info>
            <category>Infra</category>
            <event>Isolated operation for public safety (IOPS)</event>
            <urgency>Immediate</urgency>
            <severity>Moderate</severity>
            <certainty>Observed</certainty>
            <headline>An isolated site is serving responders</headline>
            <instruction>Switch to IOPS mode.</instruction>
            <parameter>
              <valueName>iops-plmn</valueName>
              <value>00101</value>
            </parameter>
            <parameter>
              <valueName>iops-server</valueName>
              <value>sip:iops@iops.example</value>
            </parameter>
            <parameter>
              <valueName>iops-bands</valueName>
              <value>68</value>
            </parameter>
            <parameter>
              <valueName>iops-users</valueName>
              <value>sip:engine1@iops.example sip:medic2@iops.example</value>
            </parameter>
            <area>
              <areaDesc>Around the isolated site</areaDesc>
              <circle>48.8584,-2.2945 2.5</circle>
            </area>
          </info>
        </alert>

  - name: a site report tells of the isolation and its emergencies
    format:
      kind: site_report
      isolated_from: 2026-01-01T10:00:00Z
      isolated_until: 2026-01-01T12:00:00Z
      emergencies:
        - {user: "sip:engine1@x", group: "sip:fire@x", start: 2026-01-01T10:05:00Z, end: 2026-01-01T10:09:00Z}
        - {user: "sip:medic2@x", start: 2026-01-01T11:00:00Z}
    expect:
      verdict: formatted
      body_contains:
        - <urgency>Past</urgency>
        - <onset>2026-01-01T10:00:00-00:00</onset>
        - <value>2026-01-01T10:05:00-00:00/2026-01-01T10:09:00-00:00 sip:engine1@x sip:fire@x</value>
        - <value>2026-01-01T11:00:00-00:00/.. sip:medic2@x</value>

  - name: the sender is the server by default, less what CAP forbids
    config: {}
    format: {id: "a b,c", server: "sip:iops@x?a&b"}
    expect: {verdict: formatted, body_contains: [<identifier>a_b_c</identifier>, "<sender>sip:iops@x?a_b</sender>"]}

  - name: other kinds keep the standard format
    config: {kinds: [site_report]}
    format: {kind: user}
    expect: {verdict: no_opinion}

  - {name: a sender with a space, config: {sender: county control}, refused: "sender: CAP allows no space"}
  - {name: an unknown key, config: {radius: 5}, refused: "radius: unknown key"}
