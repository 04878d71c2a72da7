package plugintool

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"example.com/iopsgw/test/testenv"
)

// A block is a fenced part of a page.
type block struct{ language, text string }

func blocksOf(t *testing.T, page string) (blocks []block) {
	text, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", page))
	if err != nil {
		t.Fatal(err)
	}
	for _, m := range regexp.MustCompile("(?s)```(\\w+)\n(.*?)```").FindAllStringSubmatch(string(text), -1) {
		blocks = append(blocks, block{m[1], m[2]})
	}
	return blocks
}

func TestTheReferencesCasesPass(t *testing.T) {
	path := write(t, "cases.yaml", blocksOf(t, "plugin-sdk.md")[0].text)
	if err := Test(t.Context(), t.Output(), "builtin:sds-rules", path); err != nil {
		t.Error(err)
	}
}
