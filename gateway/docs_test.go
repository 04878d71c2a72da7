package gateway

import (
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/internal/conf"
)

// read returns the checkout's files whose names match, by path.
func read(t *testing.T, pattern string) map[string]string {
	t.Helper()
	files := map[string]string{}
	must(t, filepath.WalkDir("..", func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if name := entry.Name(); entry.IsDir() && (name == ".git" || name == "bin" || name == "target" || name == "dist") {
			return fs.SkipDir
		}
		if matches, _ := filepath.Match(pattern, entry.Name()); matches {
			text, err := os.ReadFile(path)
			files[path] = string(text)
			return err
		}
		return nil
	}))
	return files
}

func joined(files map[string]string) (all string) {
	for _, text := range files {
		all += text
	}
	return all
}

func TestTheDocsHaveEveryKeyAndNoOther(t *testing.T) {
	pages := read(t, "*.md")
	delete(pages, "../docs/handsets/library.md") // its keys are the handset's
	docs, keys := joined(pages), map[string]bool{}
	var walk func(path string, of reflect.Type)
	walk = func(path string, of reflect.Type) {
		keys[path] = true
		switch {
		case of.Kind() == reflect.Pointer:
			walk(path, of.Elem())
		case of.Kind() == reflect.Slice && conf.IsSection(of.Elem()):
			walk(path+"[]", of.Elem())
		case !conf.IsSection(of):
			if !strings.Contains(docs, "`"+path+"`") {
				t.Errorf("no page describes %s", path)
			}
		default:
			for f := range of.Fields() {
				if key := f.Tag.Get("koanf"); key == ",squash" {
					walk(path, f.Type)
				} else if key != "" && key != "-" {
					walk(strings.TrimPrefix(path+"."+key, "."), f.Type)
				}
			}
		}
	}
	walk("", reflect.TypeFor[config.Config]())

	for _, row := range regexp.MustCompile("(?m)^\\| `(([a-z_]+(?:\\[\\])?)\\.[a-z0-9_.\\[\\]]+)` \\|").FindAllStringSubmatch(docs, -1) {
		if key, section := row[1], row[2]; keys[section] && !keys[key] {
			t.Errorf("the docs describe %s, which is no key", key)
		}
	}
}

func TestTheDocsHaveEveryDropReason(t *testing.T) {
	docs := joined(read(t, "protocol.md"))
	for reason := range new(distribution.Plane).Stats().Dropped {
		if !strings.Contains(docs, "| `"+reason.String()+"` |") {
			t.Errorf("protocol.md does not explain %s", reason)
		}
	}
}

func TestWhatTheDocsPointToExists(t *testing.T) {
	tests, pages := joined(read(t, "*_test.go")), read(t, "*.md")
	for page, text := range pages {
		for _, name := range regexp.MustCompile("`((?:Test|Benchmark|Fuzz)[A-Z]\\w+)`").FindAllStringSubmatch(text, -1) {
			if !strings.Contains(tests, "func "+name[1]+"(") {
				t.Errorf("%s names %s, which is no test", page, name[1])
			}
		}
		for _, link := range regexp.MustCompile(`\]\(([^):#\s]*)(?:#([^)\s]+))?\)`).FindAllStringSubmatch(text, -1) {
			target := filepath.Join(filepath.Dir(page), link[1])
			if link[1] == "" {
				target = page
			}
			if _, err := os.Stat(target); err != nil || link[2] != "" && !hasHeading(pages[target], link[2]) {
				t.Errorf("%s links to nothing: %s", page, link[0])
			}
		}
	}
	for _, name := range regexp.MustCompile("`([a-z-]+\\.yaml)`").FindAllStringSubmatch(pages["../docs/conformance.md"], -1) {
		if _, err := os.Stat("../examples/exercises/" + name[1]); err != nil {
			t.Error(err)
		}
	}
}

func hasHeading(page, anchor string) bool {
	punctuation := regexp.MustCompile(`[^a-z0-9 _-]`)
	for line := range strings.Lines(page) {
		title := punctuation.ReplaceAllString(strings.ToLower(strings.TrimLeft(line, "# ")), "")
		if strings.HasPrefix(line, "#") && strings.ReplaceAll(title, " ", "-") == anchor {
			return true
		}
	}
	return false
}
