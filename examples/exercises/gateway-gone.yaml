version: 1
title: A talker learns that the gateway is gone, and that it is back
site_file: site.yaml
handsets: [{id: engine1}, {id: engine2}]

steps:
  - {as: engine1, do: talk fire 25s &}
  - {as: engine2, expect: voice-started from=engine1}
  - {gateway: stop}
  - {as: engine1, expect: link state=silent, within: 4s} # 3 s, and one for a loaded machine
  - {gateway: start}
  - {as: engine1, expect: link state=up}
  - {as: engine1, do: release}
  - {as: engine1, do: talk fire 200ms}
  - {as: engine2, heard: engine1}
