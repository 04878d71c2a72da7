package config

import (
	"os"
	"path/filepath"
	"testing"
)

func TestTheStateDirectoryIsFoundInAFileWithFaults(t *testing.T) {
	dir := t.TempDir()
	for text, want := range map[string]string{
		"{relm: x, state_dir: kept}":                                                      "kept",
		"users: [\r\nstate_dir: \"a b\" # here\r\n\tx\r\n":                                "a b",
		"\xef\xbb\xbfstate_dir: kept\nusers: [":                                           "kept",
		"\xef\xbb\xbfstate_dir: kept\n# M\xfcller":                                        "kept",
		"# M\xfcller\nstate_dir: kept":                                                    "kept",
		"\xff\xfes\x00t\x00a\x00t\x00e\x00_\x00d\x00i\x00r\x00:\x00 \x00k\x00\n\x00[\x00": "k",
		"# state_dir: old\nusers: [":                                                      "",
		"plugins:\n  - config:\n      state_dir: theirs\n\tx":                             "",
		"state_dir: one\nstate_dir: two":                                                  "one",
	} {
		path := filepath.Join(dir, "site.yaml")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if got := NamedStateDir(path); got != resolve(dir, want) {
			t.Errorf("%q names %q", text, got)
		}
	}
}
