# Every key of the first release. Later ones must open it: never edit it.
version: 1
title: Every kind of step
site_file: site.yaml
site: {discovery: {period: 1s}}
primary: {radius_m: 5000}
within: 10s
handsets:
  - {id: engine1, password: secret, apps: [map], config: {mcptt: {floor_priority: 5}}}
  - {id: engine2, off: true, away: true}
steps:
  - {as: engine1, do: cancel fire, refused: no call, within: 1s}
  - {as: [engine1, engine2], expect: [floor state=idle, message text~water]}
  - {as: engine1, expect_no: call-ended, for: 1s}
  - {as: engine2, heard: engine1}
  - {as: engine2, power: on}
  - {as: engine2, coverage: back}
  - {expect_log: call-started class=emergency}
  - {plugin: sharing, from: "builtin:visibility"}
  - {reload: {discovery: {period: 2s}}}
  - {gateway: restart}
  - {repeat: 2, steps: [{as: engine1, do: talk fire 1s &}]}
