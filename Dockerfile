FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION
RUN CGO_ENABLED=0 go build -tags grpcnotrace -trimpath -ldflags "-s -w -X main.release=${VERSION}" -o /out/tcdn ./cmd/tcdn \
 && mkdir /out/empty

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/tcdn /tcdn
# The store lives in /data. The demo needs /tmp.
COPY --from=build --chown=65532:65532 /out/empty /data
COPY --from=build --chown=65532:65532 /out/empty /tmp
USER 65532:65532
VOLUME /data
EXPOSE 8007 8008
ENTRYPOINT ["/tcdn"]
CMD ["serve", "--config", "/etc/tcdn/tcdn.yaml"]
