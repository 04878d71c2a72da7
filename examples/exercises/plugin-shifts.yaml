version: 1
title: A shift rule is swapped in, and whoever is off shift is told no more
site_file: site.yaml
site:
  plugins:
    - {name: policy, path: "builtin:mutual-aid", data: {shifts: shifts.csv}, limits: {time: 1s}}

handsets:
  - id: engine1
  - id: engine2
  - id: medic1

steps:
  - as: [engine1, medic1]
    do: watch engine2
  - as: [engine1, medic1]
    expect: presence user=engine2 status=discovered

  # In the table, engine1 is always on shift, and medic1's shift is long over.
  - plugin: policy
    from: builtin:shifts
  - as: medic1
    expect: presence user=engine2 status=withheld
  - as: medic1
    do: watch engine1
    refused: off shift
  - as: engine2
    power: off
  - as: engine1
    expect: presence user=engine2 status=not-discovered
