version: 1
title: A raiser whom the gateway refuses is told, and why
site_file: site.yaml
handsets: [{id: engine1}, {id: chief1}]

steps:
  - {as: chief1, do: talk fire 200ms}
  - {as: engine1, heard: chief1}
  - reload: {users: [{id: engine1, may_upgrade_to_emergency: false}]}
  - {as: engine1, do: emergency fire}
  - {as: engine1, expect: call-changed emergency=true}
  - {as: engine1, expect: [emergency state=refused reason~upgrade, call-changed emergency=false]}
  - {expect_log: packets-dropped reason=upgrade-not-authorised}
  - {as: chief1, expect_no: [emergency, call-changed emergency=true]}
  - {expect_alarm: engine1, state: none}
