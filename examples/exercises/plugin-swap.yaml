version: 1
title: A plugin's file is replaced during a call, and no voice is lost
site_file: site.yaml
site:
  plugins:
    - {name: policy, path: "builtin:role-priority", limits: {time: 1s}}

handsets:
  - id: engine1
  - id: engine2
  - id: medic1

steps:
  - as: medic1
    do: watch engine1
  - as: engine1
    do: talk fire 25s &
  - as: engine2
    expect: voice-started from=engine1

  # The new module hides each agency from the others.
  - plugin: policy
    from: builtin:visibility
  - as: medic1
    do: watch engine2
    refused: the gateway refuses

  - as: engine1
    do: release
  - as: engine2
    heard: engine1
