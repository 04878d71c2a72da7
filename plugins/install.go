package plugins

// MaxModuleSize bounds a module's file, in bytes.
const MaxModuleSize = maxModuleSize

// Install checks a module as a gateway would, with the plugin's config and limits, and
// writes it over the plugin's file, from which a running gateway loads it. It returns its hash.
func Install(spec Spec, opts Options, wasm []byte) (string, error) {
	return opts.install(&spec, "the module", file{wasm: wasm, hash: hashOf(wasm)})
}
