version: 1
title: The floor is freed from a stuck key, and from a talker who vanishes (10.5.3)
site_file: site.yaml
site:
  handset: {timers: {end_of_voice: 2s}}

handsets:
  - id: engine1
    config: {mcptt: {talk_limit: 1s}}
  - id: engine2
  - id: chief1

steps:
  - as: engine1
    do: talk fire 20s
    refused: talk time limit
  - as: engine1
    expect: talk-warning
  - as: engine2
    expect: voice-ended from=engine1
  - as: engine2
    do: talk fire 20s &
  - as: engine1
    expect: voice-started from=engine2
  - as: engine2
    coverage: lost
  - as: engine1
    expect: floor state=idle
  - as: engine1
    do: talk fire 200ms
  - as: chief1
    heard: engine1
