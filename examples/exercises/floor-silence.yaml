version: 1
title: Floor control during silence, and the delays of twenty bursts (10.5.3.3)
site_file: site.yaml

handsets:
  - id: engine1
  - id: engine2
  - id: chief1

steps:
  - as: chief1
    do: call fire --listen
  - as: [engine1, engine2]
    expect: call-started
  - repeat: 10
    steps:
      - as: engine1
        do: talk fire 100ms
      - as: [engine2, chief1]
        heard: engine1
      - as: [engine2, chief1]
        expect: voice-ended from=engine1
      - as: engine2
        do: talk fire 100ms
      - as: [engine1, chief1]
        heard: engine2
      - as: [engine1, chief1]
        expect: voice-ended from=engine2
