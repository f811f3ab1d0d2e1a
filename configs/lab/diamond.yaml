# Run it with: tcdn lab diamond. docs/reference/lab.md has every key.
about: >
  The same trigger reaches one CDN by two ways. By default that CDN joins them;
  it can also relay both, or reject the later one.

nodes:
  - {name: studio, kind: upstream, to: [hub]}
  - {name: hub, kind: tcdn, to: [left, right]}
  - {name: left, kind: tcdn, to: [join]}
  - {name: right, kind: tcdn, to: [{node: join, dialect: v1}]}
  - {name: join, kind: tcdn, to: [edge]}
  - {name: edge, kind: cache, faults: {takes: 100ms, refuses: /locked/}}

  # In each of these the short way is a link of its own.
  - {name: news, kind: upstream, to: [news-hub]}
  - {name: news-hub, kind: tcdn, to: [news-side, relaying]}
  - {name: news-side, kind: tcdn, to: [relaying]}
  - {name: relaying, kind: tcdn, diamond: relay, to: [news-edge]}
  - {name: news-edge, kind: cache}

  - {name: shop, kind: upstream, to: [shop-hub]}
  - {name: shop-hub, kind: tcdn, to: [shop-side, rejecting]}
  - {name: shop-side, kind: tcdn, to: [rejecting]}
  - {name: rejecting, kind: tcdn, diamond: reject, to: [shop-edge]}
  - {name: shop-edge, kind: cache}

  - {name: radio, kind: upstream, to: [radio-hub]}
  - {name: radio-hub, kind: tcdn, to: [forgetful, radio-join]}
  - {name: forgetful, kind: tcdn, to: [radio-join], faults: {drops-mark: true}}
  - {name: radio-join, kind: tcdn, to: [radio-edge]}
  - {name: radio-edge, kind: cache}

triggers:
  - name: The ways are joined, whatever their dialects, and the edge is purged once
    from: studio
    urls: [https://www.example.com/index.html]
    expect:
      gone: [https://www.example.com/index.html]
      at:
        - {node: join, triggers: 2}
        - {node: edge, triggers: 1}

  - name: An error below the join is told once
    from: studio
    urls: [https://www.example.com/locked/a.html]
    expect:
      state: failed
      errors: [{code: ecdn, times: 1}]
      at: [{node: edge, triggers: 1}]

  - name: With relay the edge is purged twice, and both ways complete
    from: news
    urls: [https://news.example.org/index.html]
    expect:
      gone: [https://news.example.org/index.html]
      at: [{node: news-edge, triggers: 2}]

  - name: With reject the edge is purged once, and the later way ends in ereject
    from: shop
    urls: [https://shop.example.net/index.html]
    expect:
      state: failed
      errors: [{code: ereject, at: rejecting}]
      gone: [https://shop.example.net/index.html]
      at: [{node: shop-edge, triggers: 1}]

  - name: A copy that has lost its mark may be another trigger, so it is carried out
    from: radio
    urls: [https://radio.example.org/index.html]
    expect:
      gone: [https://radio.example.org/index.html]
      at: [{node: radio-edge, triggers: 2}]
