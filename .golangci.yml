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
        cobra-only-in-cmd:
          files: ["${base-path}/{internal,keying,store,artifacts,lock}/**"]
          deny:
            - pkg: github.com/spf13/cobra
              desc: the command line belongs to cmd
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
        - pattern: \.Blobs\.Path$
          msg: only artifacts opens the files of blobs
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
      - path-except: ^internal/(engine|call|outputs|overlap|explain)/
        text: the engine takes this from its Call
