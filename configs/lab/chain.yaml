# Run it with: tcdn lab chain. docs/reference/lab.md has every key.
about: Three transit CDNs in a row, two of which give the content a new name.

nodes:
  - {name: studio, kind: upstream, to: [{node: first, owns: [www.example.com]}]}
  - name: first
    kind: tcdn
    to:
      - node: second
        rewrite: [{from: www.example.com, to: second.example.net/studio/}]
  - {name: second, kind: tcdn, to: [third]}
  - name: third
    kind: tcdn
    to:
      - node: edge
        rewrite: [{from: second.example.net/studio/, to: studio.edge.example.org}]
  - {name: edge, kind: cache, faults: {refuses: /locked/}}

triggers:
  - name: A purge goes all the way down, and takes nothing else with it
    urls: [https://www.example.com/video/trailer.mp4]
    expect:
      # Each cache is given these objects first, under its own names for them.
      gone: [https://www.example.com/video/trailer.mp4]
      cached: [https://www.example.com/video/poster.jpg]
      at:
        - node: edge
          receives: [https://studio.edge.example.org/video/trailer.mp4]
          cdn-path: [studio, first, second, third]

  - name: An error from the far end keeps the PID of the CDN where it arose
    action: invalidate
    urls: [https://www.example.com/index.html, https://www.example.com/locked/a.html]
    expect:
      state: failed
      errors: [{code: ecdn, at: edge}]
      stale: [https://www.example.com/index.html]
      cached: [https://www.example.com/locked/a.html]

  - name: Another's content stops at the first hop
    urls: [https://www.example.com/index.html, https://neighbour.example.org/index.html]
    expect:
      state: failed
      errors: [{code: eperm, at: first}]
      cached: [https://www.example.com/index.html, https://neighbour.example.org/index.html]
      at: [{node: second, triggers: 0}]
