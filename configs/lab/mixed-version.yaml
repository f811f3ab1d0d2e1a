# Run it with: tcdn lab mixed-version. docs/reference/lab.md has every key.
about: One trigger in four dialects, and through a hop that knows only RFC 8007.

nodes:
  - {name: studio, kind: upstream, to: [broker]}
  - {name: broker, kind: tcdn, to: [modern, open-caching, extended, legacy]}
  - {name: modern, kind: cache, dialect: v2}
  - {name: open-caching, kind: cache, dialect: svta}
  - {name: extended, kind: cache, dialect: ext}
  - {name: legacy, kind: tcdn, dialect: v1, to: [behind-legacy]}
  - {name: behind-legacy, kind: cache, dialect: v2}

triggers:
  - name: URLs and CCIDs can be said in every dialect
    urls: [https://www.example.com/index.html]
    # In a lab, an object's CCID is the name of its folder.
    ccids: [sale]
    expect:
      gone: [https://www.example.com/index.html, https://www.example.com/sale/banner.png]
      cached: [https://www.example.com/news/today.html]

  - name: v1 has no regexes, so it is sent patterns that match the same
    regexes: ['^https://www\.example\.com/img/.*\.(jpg|png)$']
    expect:
      gone: [https://www.example.com/img/a.jpg, https://www.example.com/img/b.png]
      cached: [https://www.example.com/img/c.gif]
      at:
        - node: legacy
          receives: ["https://www.example.com/img/*.jpg", "https://www.example.com/img/*.png"]

  - name: Where no patterns match the same, that leg fails and is not widened
    regexes: ['^https://www\.example\.com/video/[0-9]+\.ts$']
    expect:
      state: failed
      errors: [{code: espec, at: legacy}]
      gone: [https://www.example.com/video/17.ts]
      cached: [https://www.example.com/video/init.ts]
      at:
        - {node: legacy, triggers: 0}
        - {node: behind-legacy, cached: [https://www.example.com/video/17.ts]}
