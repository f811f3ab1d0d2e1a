# Run it with: tcdn lab policies.
about: Extensions, and triggers that are on their way at the same time.

nodes:
  - {name: studio, kind: upstream, to: [hub]}
  - {name: hub, kind: tcdn, to: [new, old]}
  - {name: new, kind: cache, faults: {takes: 200ms}}
  - {name: old, kind: cache, dialect: v1}

triggers:
  - name: An extension that is not mandatory is left out for v1
    urls: [https://www.example.com/a.css]
    extensions: [{type: example-hint, json: '{"reason": "typo"}', mandatory-to-enforce: false}]
    expect:
      at: [{node: new, extensions: [example-hint]}, {node: old, extensions: []}]

  - name: tcdn keeps a time window for the CDN that cannot
    urls: [https://www.example.com/b.css]
    window: {opens: 200ms}
    expect:
      gone: [https://www.example.com/b.css]
      at: [{node: new, extensions: [time-policy]}, {node: old, extensions: []}]

  - name: Remove the old episode
    urls: [https://www.example.com/episode-1.mp4]
    expect:
      gone: [https://www.example.com/episode-1.mp4]
      at: [{node: old, receives: [https://www.example.com/episode-1.mp4]}]

  - name: Load the new one, once that is done
    concurrent: true
    waits-for: [Remove the old episode]
    action: preposition
    urls: [https://www.example.com/episode-2.mp4]
    expect:
      cached: [https://www.example.com/episode-2.mp4]
      at: [{node: old, receives: [https://www.example.com/episode-2.mp4]}]
