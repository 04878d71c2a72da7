version: 1
config:
  see_all: {role: [commander]}
cases:
  - name: police may see a medic
    subscribe: {subscriber: &patrol {id: patrol1, agency: police}, user: &medic {id: medic2, agency: ems}}
    expect: {verdict: allow}

  - name: a covert user is hidden, and the reason does not give them away
    subscribe: {subscriber: *medic, user: &covert {id: patrol7, agency: police, attributes: {covert: "TRUE"}}}
    expect: {verdict: deny, reason: not shared with your agency}

  - name: the mark is read as a roster reads yes and no
    steps:
      - {subscribe: {subscriber: *medic, user: {agency: police, attributes: {covert: x}}}, expect: {verdict: deny}}
      - {subscribe: {subscriber: *medic, user: {agency: police, attributes: {covert: WAHR}}}, expect: {verdict: deny}}
      - {subscribe: {subscriber: *medic, user: {agency: police, attributes: {covert: "N"}}}, expect: {verdict: allow}}

  - name: a letter that can mean yes matches only itself
    config: {see_all: {team: x}}
    subscribe: {subscriber: {agency: ems, attributes: {team: "y"}}, user: *covert}
    expect: {verdict: deny}

  - name: a covert user is not hidden from colleagues or a commander
    steps:
      - subscribe: {subscriber: *patrol, user: *covert}
        expect: {verdict: allow}
      - subscribe: {subscriber: {id: chief1, agency: fire, attributes: {role: commander}}, user: *covert}
        expect: {verdict: allow}

  - name: a covert group is for the agency that it names
    steps:
      - subscribe:
          subscriber: *patrol
          group: &group {id: "sip:watch@iops.example", attributes: {covert: yes, agency: police}}
        expect: {verdict: allow}
      - subscribe: {subscriber: *medic, group: *group}
        expect: {verdict: deny}
      - subscribe: {subscriber: {id: visitor1}, group: {id: "sip:x@iops.example", attributes: {covert: yes}}}
        expect: {verdict: deny}

  - name: the mark can be any attribute
    config: {covert: {unit: [surveillance, protection]}}
    steps:
      - subscribe: {subscriber: *medic, user: {id: patrol8, agency: police, attributes: {unit: protection}}}
        expect: {verdict: deny}
      - subscribe: {subscriber: *medic, user: *covert}
        expect: {verdict: allow}

  - {name: an unknown key, config: {may_see: {}}, refused: "may_see: unknown key; known: covert, see_all"}
