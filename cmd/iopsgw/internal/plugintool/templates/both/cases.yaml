# `make test` runs these against plugin.wasm, in the gateway's own sandbox.
version: 1
config:
  partners: [fire, ems]
cases:
  - name: colleagues see each other
    subscribe:
      subscriber: {id: patrol1, agency: police}
      user: {id: patrol2, agency: police}
    expect: {verdict: allow}

  - name: partners see each other
    subscribe:
      subscriber: {id: engine1, agency: fire}
      user: {id: medic2, agency: ems}
    expect: {verdict: allow}

  - name: others do not
    subscribe:
      subscriber: {id: patrol1, agency: police}
      user: {id: medic2, agency: ems}
    expect: {verdict: deny, reason: police and ems are not partners}

  - name: groups are left to other plugins
    subscribe:
      subscriber: {id: patrol1, agency: police}
      group: {id: "sip:ems@iops.example"}
    expect: {verdict: no_opinion}

  - name: a misspelt key refuses the load
    config: {partner: [fire]}
    refused: "partner: unknown key"
