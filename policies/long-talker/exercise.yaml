# Build long-talker.wasm first, as README.md says.
version: 1
title: A long-talker rule is swapped in during a call, and an equal can then interrupt
site_file: ../../examples/exercises/site.yaml
site:
  handset: {timers: {floor_request: {interval: 100ms, count: 10}}} # so the access time shows as over its target
  plugins:
    - name: policy
      path: builtin:role-priority
      floor: {max_priority: 254, min_talk_limit: 1s, max_talk_limit: 1m}
      limits: {time: 1s}

within: 1m
handsets:
  - id: engine1
  - id: engine2

steps:
  - as: engine1
    do: talk fire 25s &
  - as: engine2
    expect: voice-started from=engine1
  - as: engine2
    do: talk fire 200ms
    refused: another user has the floor

  - plugin: policy
    from: long-talker.wasm
  - reload: {plugins: [{name: policy, config: {after: 2s, floor_priority: 254}}]}
  - as: engine1
    do: release
  - expect_log: floor-rights-changed user=engine1 floor_priority=254
  - as: engine1
    do: talk fire 25s &
  - expect_log: floor-rights-changed user=engine1 floor_priority=0
  - as: engine2
    do: talk fire 400ms
  - as: engine1
    expect: floor reason~overridden

  # Whoever raises an emergency is above the highest priority that a plugin can give, and has no limit from it.
  - reload: {plugins: [{name: policy, config: {after: 1m, talk_limit: 2s}}]}
  - expect_log: floor-rights-changed user=engine2 talk_limit=2s
  - as: engine2
    do: talk fire 25s &
  - as: engine2
    expect: floor reason~limit
  - as: engine1
    do: emergency fire
  - as: engine1
    do: talk fire 25s &
  - as: engine2
    expect: voice-started from=engine1
  - as: engine2
    do: talk fire 200ms
    refused: another user has the floor
  - as: engine1
    expect_no: floor reason~limit
    for: 3s
