version: 1
title: A handset that cannot use a call's codec can still speak its emergency
site_file: site.yaml
site:
  users: [{id: chief1, handset: {codecs: [opus, PCMU]}}, {id: engine1, handset: {codecs: [PCMU]}}]
handsets: [{id: engine1}, {id: chief1}]

steps:
  - {as: chief1, do: call fire --listen --confirm}
  - {as: chief1, expect: call-changed participants~engine1}
  - {as: engine1, do: emergency fire}
  - {as: engine1, do: talk fire 400ms}
  - {as: chief1, heard: engine1}
