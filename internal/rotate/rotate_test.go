package rotate

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestRotationAndGaps(t *testing.T) {
	f := File{Path: filepath.Join(t.TempDir(), "log"), Size: 4, Keep: 4, Sync: true}
	step := func(lines, want string) {
		t.Helper()
		if _, err := f.Append([]byte(lines)); err != nil {
			t.Fatal(err)
		}
		paths, err := List(f.Path)
		var got []string
		for _, path := range paths {
			text, _ := os.ReadFile(path)
			got = append(got, strings.ReplaceAll(string(text), "\n", ""))
		}
		if err != nil || strings.Join(got, " ") != want {
			t.Fatalf("got %q, %v; want %s", got, err, want)
		}
	}
	step("a\nb\nc\nd\ne\nf\ng\nh\ni\n", "cd ef gh i")

	// A file that is moved away hides none that is older, and is no longer ours.
	if err := os.Rename(f.Path+".1", f.Path+".1.saved"); err != nil {
		t.Fatal(err)
	}
	step("j\n", "cd ef ij")
	f.Keep = 2
	step("k\n", "ij k")
}
