version: 1
title: Emergency private call, and upgrade (10.5.2.6)
site_file: site.yaml

handsets:
  - id: engine1
  - id: medic1
  - id: engine2
  - id: chief1

steps:
  - as: engine2
    do: call medic1 --listen
  - as: medic1
    expect: call-started by=engine2 emergency=false
  - as: engine2
    do: emergency medic1
  - as: medic1
    expect: call-changed emergency=true emergency_by=engine2

  # An emergency gets through to somebody who is busy.
  - as: engine1
    do: call medic1 --emergency
  - as: medic1
    expect: call-started by=engine1 emergency=true
  - as: engine1
    expect: discovered service=mcptt priority=true
  - as: engine1
    do: talk medic1 400ms
  - as: medic1
    heard: engine1
  - as: chief1
    expect_no: voice-started
