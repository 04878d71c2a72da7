version: 1
title: The gateway enforces annex A on short data, whatever a handset allows itself
site_file: site.yaml
site:
  groups:
    - {id: "sip:incident@iops.example", max_sds_size: 20}
  users:
    - {id: engine2, receive_only: ["sip:incident@iops.example"]}

handsets:
  - id: chief1
  - id: engine1
    config:
      groups: [{id: "sip:incident@iops.example", max_sds_size: 1000}]
  - id: engine2
    config:
      groups: [{id: "sip:incident@iops.example", may_transmit: true}]

steps:
  # A handset as provisioned refuses by itself.
  - as: chief1
    do: send incident This is longer than twenty octets
    refused: too large
  - as: engine1
    do: send incident This is longer than twenty octets
  - as: engine1
    expect: report status="prevented by the system"
  - as: engine2
    do: send incident Receive only
  - as: engine2
    expect: report status="prevented by the system"
  - expect_log:
      - packets-dropped reason=sds-too-large
      - packets-dropped reason=receive-only
  - as: chief1
    expect_no: message
  - as: engine1
    do: send incident Short enough
  - as: [chief1, engine2]
    expect: message text="Short enough"

  # The operator turns short data off.
  - reload: {groups: [{id: "sip:incident@iops.example", sds: false}]}
  - as: engine1
    do: send incident Anyone?
  - as: engine1
    expect: report status="prevented by the system"
  - as: chief1
    expect_no: message
