version: 1
title: A private raiser is heard by a peer whose battery has been changed
site_file: site.yaml
handsets: [{id: engine1}, {id: chief1}]

steps:
  - {as: engine1, do: emergency chief1}
  - {as: [engine1, chief1], expect: call-started emergency=true}
  - {as: chief1, coverage: lost}
  - {as: chief1, power: off}
  - {as: chief1, coverage: back}
  - {as: chief1, power: on}
  - {as: engine1, do: talk chief1 200ms}
  - {as: chief1, heard: engine1}
  - {as: chief1, do: talk engine1 200ms}
  - {as: engine1, heard: chief1}
