version: 1
title: An emergency raiser gets the floor from a commander at the top of a four-level hierarchy
site_file: site.yaml
site:
  handset: {mcptt: {priority_levels: 4}}
  users: [{id: chief1, handset: {floor_priority: 3}}]
handsets: [{id: engine1}, {id: chief1}]

steps:
  - {as: chief1, do: talk fire 5s &}
  - {as: engine1, expect: voice-started from=chief1}
  - {as: engine1, do: emergency fire}
  - {as: chief1, expect: call-changed emergency=true}
  - {as: engine1, do: talk fire 400ms}
  - {as: chief1, expect: floor reason~overridden}
  - {as: chief1, heard: engine1}
