version: 1
title: Emergency group call, upgrade and cancellation (10.5.1.4)
site_file: site.yaml

handsets:
  - id: engine1
  - id: engine2
  - id: chief1

steps:
  # An emergency from the start. It puts its originator in priority state.
  - as: engine1
    do: emergency fire
  - as: [engine2, chief1]
    expect: call-started emergency=true emergency_by=engine1
  - as: engine1
    expect: discovered service=mcptt priority=true
  - expect_log: call-started class=emergency
  - as: engine1
    do: talk fire 400ms
  - as: [engine2, chief1]
    heard: engine1

  # Only its originator or an authorised user may cancel it.
  - as: engine2
    do: cancel fire
    refused: not authorised
  - as: engine1
    do: cancel fire
  - as: engine1
    expect:
      - call-changed emergency=false
      - discovered service=mcptt priority=false
  - as: [engine2, chief1]
    expect: call-changed emergency=false

  # The call goes on, and is upgraded.
  - as: engine2
    do: emergency fire
  - as: [engine1, chief1]
    expect: call-changed emergency=true emergency_by=engine2
  - as: engine2
    expect: emergency user=engine2 state=confirmed
  - as: chief1
    do: cancel fire
  - as: [engine1, engine2]
    expect: call-changed emergency=false

  # Of two who raise it, each cancels their own.
  - as: engine1
    do: emergency fire
  - as: engine2
    expect: call-changed emergency_by=engine1
  - as: engine2
    do: emergency fire
  - as: [engine1, chief1]
    expect: call-changed emergency_by=engine2
  - as: engine2
    do: cancel fire
  - as: [engine2, chief1]
    expect: call-changed emergency_by=engine1
  - as: engine1
    do: cancel fire
  - as: [engine2, chief1]
    expect: call-changed emergency=false
