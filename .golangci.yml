version: "2"

run:
  allow-parallel-runners: true

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

linters:
  default: standard # errcheck, govet, ineffassign, staticcheck, unused
  enable:
    - bidichk
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - forbidigo
    - gocheckcompilerdirectives
    - gocritic
    - intrange
    - makezero
    - misspell
    - nilnesserr
    - nolintlint
    - reassign
    - revive
    - rowserrcheck
    - unconvert
    - usestdlibvars
    - wastedassign

  settings:
    depguard:
      rules:
        only-main-imports-cmd:
          files: ["${base-path}/{internal,keying,store,artifacts,lock}/**"]
          deny:
            - pkg: github.com/cachier-cli/cachier/cmd
              desc: imports go from cmd to engine to the rest
            - pkg: github.com/spf13/cobra
              desc: the command line belongs to cmd
        only-cmd-imports-engine:
          files:
            - "${base-path}/{internal,keying,store,artifacts,lock}/**"
            - "!${base-path}/internal/{engine,steps,e2e}/**"
          deny:
            - pkg: github.com/cachier-cli/cachier/internal/engine
              desc: imports go from cmd to engine to the rest
        only-engine-composes:
          files:
            - "${base-path}/{keying,store,artifacts,lock}/**"
            - "${base-path}/internal/{proc,config}/**"
            - "!$test"
          list-mode: lax
          allow: &leaves
            - github.com/cachier-cli/cachier/internal/clock
            - github.com/cachier-cli/cachier/internal/digest
            - github.com/cachier-cli/cachier/internal/entry
            - github.com/cachier-cli/cachier/internal/filelock
            - github.com/cachier-cli/cachier/internal/fsys
            - github.com/cachier-cli/cachier/internal/git
            - github.com/cachier-cli/cachier/internal/hint
            - github.com/cachier-cli/cachier/internal/makeflags
            - github.com/cachier-cli/cachier/internal/memo
            - github.com/cachier-cli/cachier/internal/parallel
            - github.com/cachier-cli/cachier/internal/pattern
            - github.com/cachier-cli/cachier/internal/restore
            - github.com/cachier-cli/cachier/internal/tools
            - github.com/cachier-cli/cachier/internal/units
            - github.com/cachier-cli/cachier/internal/wire
          deny:
            - pkg: github.com/cachier-cli/cachier
              desc: the engine and the cache compose these packages, which may import the leaves alone
        leaves-stay-leaves:
          files: ["${base-path}/internal/{clock,digest,entry,filelock,fsys,git,hint,makeflags,memo,parallel,pattern,restore,tools,units,wire}/**", "!$test"]
          list-mode: lax
          allow: *leaves
          deny:
            - pkg: github.com/cachier-cli/cachier
              desc: a package that is open to all may import only its like
        sqlite-only-in-store:
          files: ["$all", "!${base-path}/store/**", "!$test"]
          deny:
            - pkg: modernc.org/sqlite
              desc: all SQLite lives in store
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    forbidigo:
      forbid:
        - pattern: ^(fmt\.Print(f|ln)?|print|println|log\.(Print|Fatal).*)$
          msg: only cmd prints messages
        - pattern: ^(os|syscall)\.(Getenv|LookupEnv|Environ|Setenv|Unsetenv|Getwd|Chdir|Getpid|Args|Std(in|out|err))$
          msg: the engine takes this from its Call
    gocritic:
      disabled-checks: [ifElseChain, mapKey]
    misspell:
      mode: restricted
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: context-as-argument
          arguments: [{ allow-types-before: "*testing.T,testing.TB" }]
        - name: deep-exit
        - name: dot-imports
        - name: error-return
        - name: error-strings
        - name: indent-error-flow
        - name: package-comments
        - name: receiver-naming
        - name: superfluous-else
        - name: unreachable-code

  exclusions:
    presets: [std-error-handling]
    rules:
      - path: ^(cmd|scripts)/|_test\.go$
        linters: [forbidigo]
      - path-except: ^internal/engine/
        text: the engine takes this from its Call
