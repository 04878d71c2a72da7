version: 1
title: Private call release, by either party or for silence (10.5.2.5)
site_file: site.yaml
site:
  handset:
    mcptt: {private_hang_time: 3s}

handsets:
  - id: engine1
  - id: medic1
  - id: engine2
  - id: chief1

steps:
  - as: engine1
    do: call medic1 --listen
  - as: medic1
    expect: call-started
  - as: engine1
    do: hangup medic1
  - as: medic1
    expect: call-ended reason="released by the peer"
  - as: engine2
    do: call chief1 --listen
  - as: chief1
    expect: call-started
  - as: chief1
    do: hangup engine2
  - as: engine2
    expect: call-ended reason="released by the peer"

  # Whichever end first finds the silence too long releases the call.
  - as: engine1
    do: call chief1 --listen
  - as: [engine1, chief1]
    expect:
      - hang-warning
      - call-ended
