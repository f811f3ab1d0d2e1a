# Run it with: tcdn lab metadata. docs/reference/lab.md has every key.
about: >
  The studio changes its metadata. Every copy is fresh for an hour, so the cache two
  transit CDNs down has the new value only once a trigger has come all the way.

nodes:
  - name: studio
    kind: upstream
    to: [{node: first, owns: [www.example.com]}]
    metadata:
      # The first is the HostIndex.
      - path: /index
        json: '{"hosts": [{"host": "www.example.com", "host-metadata": {"href": "/www"}}]}'
      - path: /www
        json: |
          {"metadata": [{"generic-metadata-type": "MI.Grouping", "generic-metadata-value": {"ccid": "site"}}],
           "paths": [{"path-pattern": {"pattern": "/films/*"}, "path-metadata": {"href": "/films"}}]}
      - path: /films
        json: &films |
          {"metadata": [{"generic-metadata-type": "MI.LocationACL", "generic-metadata-value": {"locations": [
            {"action": "allow", "footprints": [{"footprint-type": "countrycode", "footprint-value": ["se"]}]}]}}]}
  - name: first
    kind: tcdn
    to: [{node: second, rewrite: [{from: www.example.com, to: second.example.net/studio/}]}]
  - name: second
    kind: tcdn
    to: [{node: edge, rewrite: [{from: second.example.net/studio/, to: edge.example.org/s/}]}]
  - {name: edge, kind: cache, dialect: v1}

triggers:
  - name: The films go to Norway, and a trigger for another document does not show it
    change:
      - node: studio
        path: /films
        json: |
          {"metadata": [{"generic-metadata-type": "MI.LocationACL", "generic-metadata-value": {"locations": [
            {"action": "allow", "footprints": [{"footprint-type": "countrycode", "footprint-value": ["no"]}]}]}}]}
    action: invalidate
    metadata: [/www]
    expect:
      # The cache looks each object up under its own name for it.
      metadata: [{url: "https://www.example.com/films/a.mp4", type: MI.LocationACL, was: '"se"', is: '"se"'}]

  - name: A trigger for that document does
    action: invalidate
    metadata: [/films]
    expect:
      metadata:
        - {url: "https://www.example.com/films/a.mp4", type: MI.LocationACL, was: '"se"', is: '"no"'}
        - {url: "https://www.example.com/films/a.mp4", type: MI.Grouping, is: '"site"'}

  - name: So does a pattern
    change: [{node: studio, path: /films, json: *films}]
    metadata: [/fi*]
    expect:
      metadata: [{url: "https://www.example.com/films/a.mp4", type: MI.LocationACL, was: '"no"', is: '"se"'}]
