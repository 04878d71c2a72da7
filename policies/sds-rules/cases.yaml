version: 1
config:
  max_bytes: 1000
  types: [text, location]
  rate: {messages: 3, per: 1m}
  redact: {words: [bravo, bravo six, Überfall, 機密], digits: 9}
cases:
  - name: an ordinary message passes
    content: &hello {sender: {id: engine1}, payloads: [{data: water on at 14:05}]}
    expect: {verdict: allow}

  - name: the size limit is exact
    steps:
      - content: {size: 1000}
        expect: {verdict: allow}
      - content: {size: 1001}
        expect: {verdict: deny, reason: 1001 bytes is over the limit of 1000}

  - name: every payload's type must be listed
    steps:
      - content: {payloads: [{data: see this}, {type: binary, data: "hex:00ff"}]}
        expect: {verdict: deny, reason: binary payloads are not allowed}
      - content: {payloads: [{type: 200, data: x}]}
        expect: {verdict: deny, reason: unknown payloads are not allowed}

  - name: each sender has three messages a minute
    steps:
      - {content: *hello, repeat: 3, expect: {verdict: allow}}
      - {content: *hello, after: 59s, expect: {verdict: deny, reason: more than 3 messages in 60 s}}
      - {content: {sender: {id: medic2}}, expect: {verdict: allow}}
      - {content: *hello, after: 1s, expect: {verdict: allow}}

  - name: someone in an emergency has no rate limit
    content: {sender: {id: engine1, class: emergency}}
    repeat: 10
    expect: {verdict: allow}

  - name: words are masked whole and in any case, and other payloads kept
    content:
      payloads:
        - data: "BRAVO six: bravos, überFALL, Bravo sixty, 機密です"
        - {type: location, data: "hex:010203040506"}
    expect:
      verdict: amend
      payloads:
        - data: "*********: bravos, ********, ***** sixty, **です"
        - {type: location, data: "hex:010203040506"}

  - name: long numbers are masked, even in groups
    content: {payloads: [{data: "bed 12, no.943 476-5919 - ext 12345678"}]}
    expect: {verdict: amend, payloads: [{data: "bed 12, no.************ - ext 12345678"}]}

  - name: what cannot be checked is refused
    steps:
      - content: {protected: true}
        expect: {verdict: deny, reason: an encrypted message cannot be checked}
      - content: {payloads: [{data: "hex:627261766fff"}]}
        expect: {verdict: deny, reason: text that is not UTF-8 cannot be checked}

  - name: an application's name is no way round redaction
    config: {redact: {words: bravo}}
    content: {application_name: ask bravo, payloads: [{data: hello}]}
    expect: {verdict: deny, reason: the application's name would need redacting}

  - name: what cannot be checked passes if the config allows it
    config: {redact: {words: bravo}, unreadable: allow}
    content: {protected: true}
    expect: {verdict: allow}

  - name: size and rate need not read a message
    config: {max_bytes: 100, rate: {messages: 1}}
    content: {protected: true, size: 90}
    expect: {verdict: allow}

  - {name: an unknown type, config: {types: [txt]}, refused: "types[0]: expected one of text, binary"}
  - {name: a rate of nothing, config: {rate: {per: 1m}}, refused: "rate: messages and per must both be above 0"}
  - {name: an empty word, config: {redact: {words: [" "]}}, refused: "redact.words[0]: must not be empty"}
  - {name: an unknown key, config: {redact: {word: x}}, refused: "redact.word: unknown key; known: words, digits"}
