version: 1
title: Late entry into a group call (10.5.1.3)
site_file: site.yaml
site:
  handset: {timers: {announcement: 2s}}

handsets:
  - id: engine1
  - {id: engine2, off: true}
  - {id: chief1, off: true}

steps:
  - as: engine1
    do: call fire --listen

  # One who keys the group joins the call that is going on.
  - as: engine2
    power: on
  - as: engine2
    do: call fire --listen
  - as: engine2
    expect: call-started target=fire by=engine1

  # One who does nothing is brought in by the periodic announcement.
  - as: chief1
    power: on
  - as: chief1
    expect: call-started target=fire by=engine1
  - as: engine2
    do: talk fire 400ms
  - as: [engine1, chief1]
    heard: engine2
