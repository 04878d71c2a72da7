version: 1
title: A private upgrade pressed in a 300 ms fade arrives
site_file: site.yaml
handsets: [{id: engine1}, {id: chief1}]

steps:
  - {as: engine1, do: talk chief1 200ms}
  - {as: chief1, heard: engine1}
  - {as: engine1, coverage: lost}
  - {as: engine1, do: emergency chief1}
  - {as: chief1, expect_no: call-ended, for: 300ms}
  - {as: engine1, coverage: back}
  - {as: chief1, expect: [emergency user=engine1 target=engine1 state=confirmed, call-changed emergency=true]}
  - {as: engine1, expect: emergency user=engine1 target=chief1 state=confirmed}
