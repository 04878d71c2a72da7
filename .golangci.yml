version: "2"

run:
  tests: true
  build-tags: [alone, slow, vm]
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - exhaustive
    - gocritic
    - intrange
    - misspell
    - nilerr
    - nolintlint
    - revive
    - sloglint
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
  settings:
    # The layers, as CONTRIBUTING.md draws them.
    depguard:
      rules:
        product:
          files: ["!$test", "!${base-path}/test/**", "!${base-path}/plugins/internal/guest/**"] # the last is a helper too
          deny:
            - {pkg: example.com/iopsgw/test, desc: "the product does not import its tests' helpers"}
        policies:
          files: ["${base-path}/policies/**"]
          deny:
            - {pkg: example.com/iopsgw/gateway, desc: the stock policies are below the gateway}
        host-and-sdks:
          files: ["${base-path}/plugins/**", "${base-path}/sdk/**", "!$test"]
          deny:
            - {pkg: example.com/iopsgw/gateway, desc: the plugin host and the SDKs are below the gateway}
            - {pkg: example.com/iopsgw/policies, desc: the plugin host and the SDKs are below the stock policies}
        leaves:
          files: ["${base-path}/internal/**"]
          deny:
            - {pkg: example.com/iopsgw/gateway, desc: internal holds only shared leaves}
            - {pkg: example.com/iopsgw/plugins, desc: internal holds only shared leaves}
            - {pkg: example.com/iopsgw/policies, desc: internal holds only shared leaves}
            - {pkg: example.com/iopsgw/sdk/client, desc: internal holds only shared leaves}
        # Every package of ours that is allowed here is held to this rule too, so it covers indirect imports.
        domain:
          list-mode: strict
          files:
            - "${base-path}/gateway/internal/{directory,discovery,subscription,emergency,reach,calls,content,broadcast,traffic,mbms}/**"
            - "${base-path}/internal/{conf,due,wire}/**"
            - "${base-path}/sdk/mc/**"
            - "!$test"
          allow:
            - $gostd
            - example.com/iopsgw/gateway/internal/calls
            - example.com/iopsgw/gateway/internal/directory
            - example.com/iopsgw/gateway/internal/discovery
            - example.com/iopsgw/gateway/internal/emergency
            - example.com/iopsgw/gateway/internal/mbms
            - example.com/iopsgw/gateway/internal/traffic
            - example.com/iopsgw/internal/conf
            - example.com/iopsgw/internal/due
            - example.com/iopsgw/internal/wire
            - example.com/iopsgw/sdk/mc
            - github.com/google/uuid
            - github.com/knadh/koanf
            - go.yaml.in/yaml/v3
            - golang.org/x/text
        client-engine:
          files: ["${base-path}/sdk/client/engine*.go", "!$test"]
          deny:
            - {pkg: net$, desc: the engine has no socket}
            - {pkg: sync, desc: the engine has no lock}
            - {pkg: example.com/iopsgw/internal/sipnet, desc: the engine has no socket}
    exhaustive:
      default-signifies-exhaustive: true
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling
    rules:
      # Guest code keeps to Go 1.19, which cannot range over an integer.
      - path: ^(sdk/policy|policies)/
        linters: [intrange]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes: [example.com/iopsgw]
