version: 1
config:
  may_see: {fire: [ems], "*": [utility], command: "*"}
  see_all: {role: [commander]}
cases:
  - name: colleagues see each other
    subscribe: {subscriber: &patrol {id: patrol1, agency: police}, user: {id: patrol2, agency: police}}
    expect: {verdict: allow}

  - name: police may not see a medic
    subscribe: {subscriber: *patrol, user: &medic {id: medic2, agency: ems}}
    expect: {verdict: deny, reason: police may not see ems}

  - name: a listing works one way
    steps:
      - subscribe: {subscriber: &engine {id: engine1, agency: fire}, user: *medic}
        expect: {verdict: allow}
      - subscribe: {subscriber: *medic, user: *engine}
        expect: {verdict: deny, reason: ems may not see fire}

  - name: a star stands for any agency, on either side
    steps:
      - subscribe: {subscriber: *patrol, user: {id: gas1, agency: utility}}
        expect: {verdict: allow}
      - subscribe: {subscriber: {id: control1, agency: command}, user: *patrol}
        expect: {verdict: allow}

  - name: a commander sees everyone
    subscribe: {subscriber: {id: patrol9, agency: police, attributes: {role: Commander}}, user: *medic}
    expect: {verdict: allow}

  - name: a group belongs to the agency that it names, or to none
    steps:
      - subscribe: {subscriber: *patrol, group: {id: "sip:ems@iops.example", attributes: {agency: ems}}}
        expect: {verdict: deny}
      - subscribe: {subscriber: *patrol, group: {id: "sip:all@iops.example"}}
        expect: {verdict: no_opinion}

  - name: having no agency opens nothing
    subscribe: {subscriber: {id: visitor1}, user: *medic}
    expect: {verdict: deny, reason: users of no agency may not see ems}

  - name: without a config each agency sees only itself
    config: {}
    subscribe: {subscriber: *engine, user: *medic}
    expect: {verdict: deny}

  - {name: an unknown key, config: {may_se: {}}, refused: "may_se: unknown key; known: may_see, see_all"}
  - {name: a list where a map belongs, config: {may_see: [fire]}, refused: "may_see: expected keys with values"}
