version: "2"
run:
  build-tags: [manual]
linters:
  default: standard
  enable: [bodyclose, errorlint, gocritic, misspell, nilerr, nolintlint, predeclared, revive, unconvert, unparam, usestdlibvars]
  settings:
    gocritic:
      # append(a, b) into a new name is how paths and keys are extended.
      disabled-checks: [appendAssign]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
