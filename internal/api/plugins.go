package api

// Bundle is an upload of a module with the config and data that go with it.
type Bundle struct {
	Module []byte            `json:"module"`
	Config *string           `json:"config,omitzero"` // YAML or JSON; without it, the site's
	Data   map[string][]byte `json:"data,omitempty"`  // CSV, by the name of its table
}

// Cleared says how many entries of a plugin's state were removed.
type Cleared struct {
	Removed int `json:"removed"`
}
