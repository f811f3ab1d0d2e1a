# Run it with: tcdn lab mesh. docs/reference/lab.md has every key.
about: Five CDNs that all delegate to one another, in three dialects, each with an edge of its own.

nodes:
  - {name: studio, kind: upstream, to: [cdn-1]}
  - {name: cdn-1, kind: tcdn, to: [edge-1, cdn-2..5]}
  - {name: cdn-2, kind: tcdn, to: [edge-2, cdn-1, cdn-3..5], dialect: v1}
  - {name: cdn-3, kind: tcdn, to: [edge-3, cdn-1..2, cdn-4..5], faults: {restarts: {after: 50ms, down: 100ms}}}
  - {name: cdn-4, kind: tcdn, to: [edge-4, cdn-1..3, cdn-5], dialect: svta}
  - {name: cdn-5, kind: tcdn, to: [edge-5, cdn-1..4]}
  - {name: edge-1..4, kind: cache}
  - {name: edge-5, kind: cache, faults: {takes: 400ms, refuses: /locked/}}

triggers:
  - name: Each edge is purged once, and the top waits for the slowest, though a node restarts
    urls: [https://www.example.com/index.html]
    expect:
      gone: [https://www.example.com/index.html]
      cached: [https://www.example.com/logo.png]
      at:
        - {node: edge-1..5, triggers: 1}
        # Sixteen paths lead to each of these, and four links.
        - {node: cdn-2..5, max-triggers: 4}

  - name: An edge's error is told once
    urls: [https://www.example.com/locked/a.html]
    expect:
      state: failed
      errors: [{code: ecdn, times: 1}]
      gone: [https://www.example.com/locked/a.html]
      at:
        - {node: edge-1..5, triggers: 1}
        - {node: edge-5, cached: [https://www.example.com/locked/a.html]}
