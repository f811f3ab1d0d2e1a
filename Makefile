# The everyday commands. What CI checks is defined in .ci/run.

# gRPC comes with OpenTelemetry's exporter, and is not used. Its debug pages would add 10 MB.
TAGS := grpcnotrace

.PHONY: help build install demo test race lint fmt bench ci clean

help: ## list the targets
	@sed -n 's/^\([a-z]*\):.*## /\1\t/p' $(MAKEFILE_LIST)

build: ## write ./tcdn
	CGO_ENABLED=0 go build -tags $(TAGS) ./cmd/tcdn

install: ## put tcdn in Go's bin folder
	CGO_ENABLED=0 go install -tags $(TAGS) ./cmd/tcdn

demo: ## run a small cascade with its console
	go run ./cmd/tcdn demo

test: ## run the tests; one that needs a missing server is skipped
	go test ./...

race: ## run them under the race detector, where a skip fails
	.ci/run race

lint: ## run gofmt, golangci-lint and actionlint, as pinned
	.ci/run lint

fmt: ## format the code
	gofmt -w .

bench: ## measure speed and memory against their targets
	go run ./cmd/tcdn bench

ci: ## run all that CI runs; on Debian, as root, with micromamba
	.ci/run

clean: ## remove what build and a release have written
	rm -rf tcdn dist
