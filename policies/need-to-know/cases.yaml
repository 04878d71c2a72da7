version: 1
cases:
  - name: an unmarked message is left alone
    content:
      payloads: [{data: the secret is good coffee}]
      recipients: &crew
        - {id: patrol1, attributes: {clearance: secret}}
        - {id: engine1, attributes: {clearance: Restricted}}
        - {id: medic2}
    expect: {verdict: no_opinion}

  - name: a marked one reaches those cleared for it or for more
    content: {payloads: [{data: "[RESTRICTED] suspect at gate 4"}], recipients: *crew}
    expect: {verdict: amend, dropped: [medic2], reason: 1 not cleared for restricted}

  - name: the highest mark counts, wherever it stands
    content: {payloads: [{data: "[restricted]"}, {data: "Fwd: [secret] entry at 0400"}], recipients: *crew}
    expect: {verdict: amend, dropped: [engine1, medic2], payloads: []}

  - name: the sender is told if nobody may have it
    content: {payloads: [{data: "[secret] entry at 0400"}], recipients: [{id: medic2}]}
    expect: {verdict: deny, reason: no recipient is cleared for secret}

  - name: a group's level covers even encrypted messages
    content:
      group: &tactical {id: "sip:tactical@iops.example", attributes: {clearance: secret}}
      protected: true
      recipients: *crew
    expect: {verdict: amend, dropped: [engine1, medic2]}

  - name: only the cleared may watch that group
    steps:
      - subscribe: {subscriber: {id: medic2}, group: *tactical}
        expect: {verdict: deny, reason: not cleared for this group}
      - subscribe: {subscriber: {id: patrol1, attributes: {clearance: secret}}, group: *tactical}
        expect: {verdict: no_opinion}

  - name: a group's misspelt level counts as the highest
    content: {group: {id: "sip:x@iops.example", attributes: {clearance: sekret}}, recipients: *crew}
    expect: {verdict: amend, dropped: [engine1, medic2]}

  - name: levels and attribute can be renamed
    config: {attribute: access, levels: [patient]}
    content: {payloads: [{data: "[Patient] bed 4"}], recipients: [{id: medic2, attributes: {access: patient}}]}
    expect: {verdict: allow}

  - {name: a level listed twice, config: {levels: [a, A]}, refused: "levels[1]: each level needs a name"}
  - {name: no levels, config: {levels: []}, refused: "levels: needs at least one"}
  - {name: an unknown key, config: {level: a}, refused: "level: unknown key; known: attribute, levels"}
