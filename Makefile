PREFIX ?= /usr/local
GO     ?= go

# The race detector needs a C compiler; without one the tests run all the same.
RACE ?= $(if $(filter 1,$(shell $(GO) env CGO_ENABLED)),-race)

PROGRAMS := . $(wildcard ./cmd/cachier-remote)
LINTER   := .build/tools/golangci-lint
CROSS    := darwin/arm64 windows/amd64 linux/arm64

.PHONY: build install uninstall test lint cross clean

build:
	CGO_ENABLED=0 $(GO) build -o .build/bin/ $(PROGRAMS)

install: build
	install -d "$(DESTDIR)$(PREFIX)/bin"
	install -m 755 .build/bin/cachier .build/bin/cachier-remote "$(DESTDIR)$(PREFIX)/bin"

uninstall:
	rm -f "$(DESTDIR)$(PREFIX)/bin/cachier" "$(DESTDIR)$(PREFIX)/bin/cachier-remote"

test:
	$(GO) test $(RACE) -timeout 30m ./...

lint: $(LINTER)
	CGO_ENABLED=0 $(GO) vet ./...
	CGO_ENABLED=0 $(LINTER) run ./...
	$(LINTER) fmt --diff
	scripts/check-no-network.sh

$(LINTER): scripts/tools/lint/go.mod scripts/tools/lint/go.sum
	CGO_ENABLED=0 $(GO) build -C scripts/tools/lint -o "$(CURDIR)/$@" github.com/golangci/golangci-lint/v2/cmd/golangci-lint
	touch $@

# Builds and vets for the systems on which the tests don't run.
cross:
	set -e; for target in $(CROSS); do \
		echo "$$target"; \
		export CGO_ENABLED=0 GOOS=$${target%/*} GOARCH=$${target#*/}; \
		$(GO) build -trimpath -o .build/cross/$$target/ $(PROGRAMS); \
		$(GO) vet -trimpath ./...; \
	done

clean:
	rm -rf .build
