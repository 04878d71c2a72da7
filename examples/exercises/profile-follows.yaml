version: 1
title: A change in the roster reaches a handset at the next reload
site_file: site.yaml
follow_site: true
handsets: [{id: engine1}, {id: medic1}]

steps:
  - {as: engine1, do: emergency fire}
  - {as: engine1, expect: emergency state=confirmed}

  # The engine is sent to help the ambulances.
  - reload: {users: [{id: engine1, groups: ["sip:ems@iops.example"]}]}
  - {as: engine1, expect: ["profile joined=ems left=fire,incident", call-ended target=fire]}
  - {as: medic1, do: talk ems 1s}
  - {as: engine1, expect: voice-started target=ems from=medic1}

  # Its emergency has outlasted the move.
  - {expect_alarm: engine1}
  - {as: engine1, do: cancel fire}
  - {as: engine1, expect: emergency target=fire state=ended}
