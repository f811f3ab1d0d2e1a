# Run it with: tcdn lab playlists.
about: A playlist goes whole to a CDN that reads playlists, and as its URLs to one that does not.

nodes:
  - name: studio
    kind: upstream
    to: [hub]
    files:
      - url: https://www.example.com/film/index.m3u8
        text: |
          #EXTM3U
          #EXT-X-TARGETDURATION:4
          #EXTINF:4,
          1.ts
          #EXTINF:4,
          2.ts
          #EXT-X-ENDLIST
  - {name: hub, kind: tcdn, to: [reader, plain]}
  - {name: reader, kind: cache}
  - {name: plain, kind: cache, supports: {specs: [urls]}}

triggers:
  - name: A purge of a playlist takes all that it names
    playlists: [https://www.example.com/film/index.m3u8]
    labels: [title=film]
    expect:
      gone: [https://www.example.com/film/index.m3u8, https://www.example.com/film/2.ts]
      cached: [https://www.example.com/film/poster.jpg]
      at:
        - {node: reader, receives: [https://www.example.com/film/index.m3u8], labels: [title=film]}
        - node: plain
          receives: [https://www.example.com/film/index.m3u8, https://www.example.com/film/1.ts, https://www.example.com/film/2.ts]
