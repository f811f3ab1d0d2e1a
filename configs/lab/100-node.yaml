# Run it with: tcdn lab 100-node. docs/reference/lab.md has every key.
about: A hundred nodes in three tiers. A name such as edge-1..8 stands for a range.

nodes:
  - {name: studio, kind: upstream, to: [root]}
  - {name: root, kind: tcdn, to: [region-1..8]}

  - {name: region-1, kind: tcdn, to: [edge-1..12]}
  - {name: region-2, kind: tcdn, to: [edge-13..24]}
  - {name: region-3, kind: tcdn, to: [edge-25..35]}
  - {name: region-4, kind: tcdn, to: [edge-36..46]}
  - {name: region-5, kind: tcdn, to: [edge-47..57], dialect: v1}
  - {name: region-6, kind: tcdn, to: [edge-58..68], faults: {loses-answers: 1}}
  - {name: region-7, kind: tcdn, to: [edge-69..79]}
  - name: region-8
    kind: tcdn
    to:
      - node: edge-80..90
        rewrite: [{from: www.example.com, to: far.example.net/studio/}]

  - {name: edge-1..24, kind: cache}
  - {name: edge-25..46, kind: cache, dialect: v1}
  - {name: edge-47..68, kind: cache, dialect: svta}
  - {name: edge-69..78, kind: cache, faults: {status: 503, times: 2}}
  - {name: edge-79, kind: cache, faults: {refuses: /locked/}}
  - {name: edge-80..90, kind: cache, faults: {takes: 200ms}}

triggers:
  - name: One purge reaches ninety caches, each once
    urls: [https://www.example.com/index.html]
    expect:
      gone: [https://www.example.com/index.html]
      cached: [https://www.example.com/about.html]
      at: [{node: edge-1..90, triggers: 1}]

  - name: One cache in ninety fails, and is named
    urls: [https://www.example.com/locked/a.html]
    expect:
      state: failed
      errors: [{code: ecdn, at: edge-79}]
      gone: [https://www.example.com/locked/a.html]
      at: [{node: edge-79, cached: [https://www.example.com/locked/a.html]}]
