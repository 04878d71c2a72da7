version: 1
title: A group call ends when nobody talks (10.5.1.5)
site_file: site.yaml
site:
  handset: {mcptt: {group_hang_time: 3s, hang_warning: 1s}}

handsets:
  - id: engine1
  - id: engine2
  - id: chief1

steps:
  - as: engine1
    do: talk fire 200ms
  - as: [engine2, chief1]
    heard: engine1

  # Leaving does not end it for the others.
  - as: chief1
    do: hangup fire
  - as: engine2
    do: talk fire 200ms
  - as: engine1
    heard: engine2
  - as: [engine1, engine2]
    expect:
      - hang-warning target=fire
      - call-ended reason~inactive
  - as: chief1
    expect_no: voice-started from=engine2
