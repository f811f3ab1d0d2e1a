# Run it with: tcdn lab diamond. docs/reference/lab.md has every key.
about: >
  The same trigger reaches one CDN by two ways. In v2 the later one is rejected;
  in v1 both are relayed.

nodes:
  - {name: studio, kind: upstream, to: [hub]}
  - {name: hub, kind: tcdn, to: [left, right]}
  - {name: left, kind: tcdn, to: [join]}
  - {name: right, kind: tcdn, to: [join]}
  - {name: join, kind: tcdn, to: [edge]}
  - {name: edge, kind: cache}

  # The same shape in v1, but here the upstream sends both ways itself.
  - {name: old-studio, kind: upstream, to: [old-left, old-right]}
  - {name: old-left, kind: tcdn, dialect: v1, to: [old-join]}
  - {name: old-right, kind: tcdn, dialect: v1, to: [old-join]}
  - {name: old-join, kind: tcdn, dialect: v1, to: [old-edge]}
  - {name: old-edge, kind: cache, dialect: v1}

triggers:
  - name: In v2 the edge is purged once, and the second way ends in ereject
    from: studio
    urls: [https://www.example.com/index.html]
    expect:
      state: failed
      errors: [{code: ereject, at: join}]
      gone: [https://www.example.com/index.html]
      at:
        - {node: join, triggers: 2}
        - {node: edge, triggers: 1}

  - name: In v1 the edge is purged twice, and both ways complete
    from: old-studio
    urls: [https://www.example.com/index.html]
    expect:
      gone: [https://www.example.com/index.html]
      at: [{node: old-edge, triggers: 2}]
