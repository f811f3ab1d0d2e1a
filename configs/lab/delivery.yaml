# Run it with: tcdn lab delivery. docs/reference/lab.md has every key.
about: >
  A viewer has a URL that the studio has signed. Two transit CDNs redirect it, each signing anew, to a
  cache that knows the film by another name. Then the film is purged, and the studio finds the delivery in its log.

nodes:
  - {name: studio, kind: upstream, signs: true, to: [{node: first, owns: [www.example.com]}]}
  - name: first
    kind: tcdn
    to: [{node: second, rewrite: [{from: www.example.com, to: second.example.net/studio/}]}]
  - name: second
    kind: tcdn
    to:
      - {node: plain, rewrite: [{from: second.example.net/studio/, to: plain.example.org/s/}]}
      - {node: secure, rewrite: [{from: second.example.net/studio/, to: secure.example.org/s/}]}
  - name: plain
    kind: cache
    advertises: '{"capabilities": [{"capability-type": "FCI.DeliveryProtocol", "capability-value": {"delivery-protocols": ["http/1.1"]}}]}'
  - {name: secure, kind: cache}

triggers:
  - name: The film is watched, and then purged
    visits:
      # The first cache is preferred, but has no HTTPS.
      - {url: "https://www.example.com/films/a.mp4", at: secure}
      - {url: "http://www.example.com/films/b.mp4", at: plain}
      - {url: "https://www.example.com/films/a.mp4", token: expired, status: 403}
      - {url: "https://www.example.com/films/a.mp4", token: forged, status: 403}
      - {url: "https://www.example.com/films/a.mp4", token: none, status: 403}
    urls: [https://www.example.com/films/a.mp4]
    expect:
      gone: [https://www.example.com/films/a.mp4]
      cached: [https://www.example.com/films/b.mp4]
      logged: [https://www.example.com/films/a.mp4, http://www.example.com/films/b.mp4]
