version: 1
title: Handsets come back by themselves, after lost coverage and after a restart
site_file: site.yaml
site:
  discovery: {period: 1s}

handsets:
  - id: engine1
  - id: engine2

steps:
  - as: engine1
    do: watch engine2
  - as: engine1
    expect: presence user=engine2 status=discovered
  - as: engine2
    coverage: lost
  - as: engine1
    expect: presence user=engine2 status=not-discovered
  - as: engine2
    coverage: back
  - as: engine1
    expect: presence user=engine2 status=discovered
  - as: engine2
    do: watch engine1 # by its answer, the handset knows that it is back
  - as: engine2
    do: talk fire 200ms
  - as: engine1
    heard: engine2

  # The gateway keeps who is present, and the call goes on.
  - gateway: restart
  - expect_log: state-restored
  - as: [engine1, engine2]
    do: watch fire
  - as: engine1
    do: talk fire 200ms
  - as: engine2
    heard: engine1
