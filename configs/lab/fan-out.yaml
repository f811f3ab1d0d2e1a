# Run it with: tcdn lab fan-out. docs/reference/lab.md has every key.
about: One broker, a shield and six CDNs behind it, most of which misbehave.

nodes:
  - {name: studio, kind: upstream, to: [broker]}
  - name: broker
    kind: tcdn
    to:
      - shield
      - {node: healthy, after: [shield]}
      - {node: slow, after: [shield]}
      - {node: flapping, after: [shield]}
      - {node: overloaded, after: [shield]}
      - {node: forgetful, after: [shield]}
      - {node: picky, after: [shield]}
  - {name: shield, kind: cache}
  - {name: healthy, kind: cache}
  - {name: slow, kind: cache, faults: {slow: 100ms, takes: 300ms}}
  - {name: flapping, kind: cache, faults: {flapping: {down: 400ms, up: 2s}}}
  - {name: overloaded, kind: cache, dialect: v1, faults: {status: 503, times: 3}}
  - {name: forgetful, kind: cache, faults: {loses-answers: 2}}
  - {name: picky, kind: cache, dialect: v1, faults: {refuses: .exe}}

triggers:
  - name: The trigger outlasts every passing fault
    patterns: ["https://www.example.com/news/*"]
    expect:
      gone: [https://www.example.com/news/today.html]
      cached: [https://www.example.com/index.html]
      # It is sent three times, under one Idempotency-Key.
      at: [{node: forgetful, triggers: 1}]

  - name: One CDN refuses one URL, and all else is still done
    urls: [https://www.example.com/setup.exe, https://www.example.com/index.html]
    expect:
      state: failed
      errors: [{code: ecdn, at: picky}]
      gone: [https://www.example.com/setup.exe, https://www.example.com/index.html]
      at: [{node: picky, cached: [https://www.example.com/setup.exe]}]
