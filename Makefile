PREFIX ?= /usr/local

# The race detector needs a C compiler; without one the tests run all the same.
RACE ?= $(if $(filter 1,$(shell go env CGO_ENABLED)),-race)

# The tag v1.2.3 is version 1.2.3; a later commit adds its distance and hash.
VERSION ?= $(shell git describe --tags --match 'v[0-9]*' 2>/dev/null | sed 's/^v//; s/-\([0-9]*\)-g/+\1.g/' | grep . || echo 0.0.0)
TARGETS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64

FUZZTIME ?= 20s

PROGRAMS := . ./cmd/cachier-remote
LINTER   := .build/tools/golangci-lint
APIDIFF  := .build/tools/apidiff

.PHONY: build install uninstall test test-container test-windows lint check-api cross bench bench-eviction matrix torture fuzz dist check-dist clean

build:
	CGO_ENABLED=0 go build -ldflags '-X github.com/cachier-cli/cachier/cmd.version=$(VERSION)' -o .build/bin/ $(PROGRAMS)

install: build
	rm -rf .build/share
	scripts/share.sh .build/share '$(VERSION)' .build/bin/cachier
	set -e; for file in $$(cd .build && find share -type f); do \
		(umask 022; mkdir -p "$(DESTDIR)$(PREFIX)/$${file%/*}"); install -m 644 ".build/$$file" "$(DESTDIR)$(PREFIX)/$$file"; \
	done
	install -d "$(DESTDIR)$(PREFIX)/bin"
	install -m 755 .build/bin/cachier .build/bin/cachier-remote "$(DESTDIR)$(PREFIX)/bin"

uninstall:
	rm -f "$(DESTDIR)$(PREFIX)/bin/cachier" "$(DESTDIR)$(PREFIX)/bin/cachier-remote"
	! cd "$(DESTDIR)$(PREFIX)/share" 2>/dev/null || rm -f man/man1/cachier.1 man/man1/cachier-*.1 \
		bash-completion/completions/cachier zsh/site-functions/_cachier fish/vendor_completions.d/cachier.fish

test:
	@CGO_ENABLED=0 go build -o .build/test ./scripts/test
	.build/test $(RACE) -timeout 30m ./...

test-container:
	scripts/test-container.sh $(ARGS)

test-windows:
	scripts/test-windows.sh $(ARGS)

lint: $(LINTER) check-api
	CGO_ENABLED=0 go vet ./...
	CGO_ENABLED=0 $(LINTER) run ./...
	$(LINTER) fmt --diff
	go run ./scripts/layers
	scripts/check-no-network.sh

$(LINTER): scripts/tools/lint/go.mod scripts/tools/lint/go.sum
	CGO_ENABLED=0 go build -C scripts/tools/lint -o "$(CURDIR)/$@" github.com/golangci/golangci-lint/v2/cmd/golangci-lint
	touch $@

check-api: $(APIDIFF)
	scripts/check-api.sh $(APIDIFF)

$(APIDIFF): $(wildcard scripts/tools/apidiff/*)
	CGO_ENABLED=0 go build -C scripts/tools/apidiff -o "$(CURDIR)/$@" .
	touch $@

# -trimpath lets this share its compiled packages with dist.
cross:
	set -e; for target in $(TARGETS); do \
		echo "vet $$target"; \
		CGO_ENABLED=0 GOOS=$${target%/*} GOARCH=$${target#*/} go vet -trimpath ./...; \
	done

# These four take their flags from ARGS; ARGS=-h lists them.
bench: build
	CGO_ENABLED=0 go build -o .build/bench/ ./scripts/bench/...
	set -f; .build/bench/bench $(ARGS)

bench-eviction: build
	CGO_ENABLED=0 go run ./scripts/eviction $(ARGS)

matrix: build
	CGO_ENABLED=0 go build -o .build/matrix ./scripts/matrix
	set -f; .build/matrix $(ARGS)

torture: build
	CGO_ENABLED=0 go build -o .build/torture ./scripts/torture
	.build/torture $(ARGS)

fuzz:
	scripts/fuzz.sh $(FUZZTIME) '$(ONLY)'

dist:
	scripts/dist.sh '$(VERSION)' $(TARGETS)

check-dist: dist
	scripts/check-dist.sh '$(VERSION)'

clean:
	rm -rf .build
