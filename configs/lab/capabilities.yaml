# Run it with: tcdn lab capabilities. docs/reference/lab.md has every key.
about: A cache changes its advertisement. That changes what it is sent, and what the hub advertises.

nodes:
  - {name: studio, kind: upstream, to: [{node: hub, owns: [www.example.com]}]}
  - {name: hub, kind: tcdn, to: [north, south]}
  - name: north
    kind: cache
    advertises: |
      {"capabilities": [
        {"capability-type": "FCI.DeliveryProtocol", "capability-value": {"delivery-protocols": ["https/1.1"]},
         "footprints": [{"footprint-type": "countrycode", "footprint-value": ["se"]}]},
        {"capability-type": "FCI.CITScope", "capability-value": {"trigger-action": "purge", "trigger-subject": "content",
         "trigger-specs": ["urls", "uri-pattern-match", "uri-regex-match"]}}]}
  - name: south
    kind: cache
    advertises: |
      {"capabilities": [
        {"capability-type": "FCI.DeliveryProtocol", "capability-value": {"delivery-protocols": ["https/1.1"]},
         "footprints": [{"footprint-type": "countrycode", "footprint-value": ["it"]}]}]}

triggers:
  - name: Both take regexes, so the hub offers them
    regexes: ['^https://www\.example\.com/(news|sport)/']
    expect:
      gone: [https://www.example.com/news/a.html]
      cached: [https://www.example.com/shop/a.html]
      at:
        - {node: north, receives: ['^https://www\.example\.com/(news|sport)/']}
        - node: hub
          advertises: ["delivery https/1.1 in it,se", purge content by uri-regex-match]
          lacks: [invalidate content by urls]

  - name: North drops regexes and adds Norway, so it gets patterns that match the same
    change:
      - node: north
        json: |
          {"capabilities": [
            {"capability-type": "FCI.DeliveryProtocol", "capability-value": {"delivery-protocols": ["https/1.1"]},
             "footprints": [{"footprint-type": "countrycode", "footprint-value": ["no", "se"]}]},
            {"capability-type": "FCI.CITScope", "capability-value": {"trigger-action": "purge", "trigger-subject": "content",
             "trigger-specs": ["urls", "uri-pattern-match"]}}]}
    regexes: ['^https://www\.example\.com/(news|sport)/']
    expect:
      gone: [https://www.example.com/news/a.html]
      cached: [https://www.example.com/shop/a.html]
      at:
        - {node: north, receives: [https://www.example.com/news/*, https://www.example.com/sport/*]}
        - node: hub
          advertises: ["delivery https/1.1 in it,no,se", purge content by uri-pattern-match]
          lacks: [purge content by uri-regex-match]
