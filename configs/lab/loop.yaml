# Run it with: tcdn lab loop. docs/reference/lab.md has every key.
about: Rings of CDNs that delegate to one another, and the four ways in which a loop ends.

nodes:
  - {name: studio, kind: upstream, to: [a]}
  - {name: a, kind: tcdn, to: [b, edge]}
  - {name: b, kind: tcdn, to: [c]}
  - {name: c, kind: tcdn, to: [a]}
  - {name: edge, kind: cache}

  - {name: news, kind: upstream, to: [careful]}
  - {name: careful, kind: tcdn, to: [careless, edge]}
  - {name: careless, kind: tcdn, to: [careful], faults: {ignores-cdn-path: true}}

  # Left alone, x would join the trigger's second coming to its first.
  - {name: shop, kind: upstream, to: [x]}
  - {name: x, kind: tcdn, to: [y], faults: {ignores-cdn-path: true}, diamond: relay, max-hops: 4}
  - {name: y, kind: tcdn, to: [x], faults: {ignores-cdn-path: true}}

  - {name: radio, kind: upstream, to: [first]}
  - {name: first, kind: tcdn, to: [forgetful, edge]}
  - {name: forgetful, kind: tcdn, to: [last], faults: {drops-cdn-path: true}}
  - {name: last, kind: tcdn, to: [first]}

triggers:
  - name: A CDN that is in cdn-path is skipped, which is no error
    from: studio
    urls: [https://www.example.com/index.html]
    expect:
      gone: [https://www.example.com/index.html]
      at:
        - {node: a, triggers: 1}
        - {node: c, cdn-path: [studio, a, b]}

  - name: A CDN that ignores the path sends the trigger back, and is rejected
    from: news
    urls: [https://news.example.org/index.html]
    expect:
      state: failed
      errors: [{code: ereject, at: careful}]
      gone: [https://news.example.org/index.html]
      at:
        - {node: careful, triggers: 2}
        - {node: edge, triggers: 1}

  - name: Where nobody looks at the path, max-hops ends it
    from: shop
    urls: [https://shop.example.net/index.html]
    expect:
      state: failed
      errors: [{code: ereject, at: x}]
      at:
        - {node: x, triggers: 3}
        - {node: y, triggers: 2}

  - name: Where the path is dropped, the mark ends it, which is no error
    from: radio
    urls: [https://radio.example.org/index.html]
    expect:
      gone: [https://radio.example.org/index.html]
      at:
        - {node: first, triggers: 2}
        - {node: edge, triggers: 1}
