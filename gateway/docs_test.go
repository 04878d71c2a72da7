package gateway

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/gateway/internal/lastgood"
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

// configKeys returns every key of the site's config, with its field.
func configKeys() map[string]reflect.StructField {
	keys := map[string]reflect.StructField{}
	var walk func(path string, field reflect.StructField, of reflect.Type)
	walk = func(path string, field reflect.StructField, of reflect.Type) {
		switch {
		case of.Kind() == reflect.Pointer:
			walk(path, field, of.Elem())
		case of.Kind() == reflect.Slice && conf.IsSection(of.Elem()):
			walk(path+"[]", field, of.Elem())
		case !conf.IsSection(of):
			keys[path] = field
		default:
			for f := range of.Fields() {
				if key := f.Tag.Get("koanf"); key == ",squash" || key == "" && f.Anonymous {
					walk(path, f, f.Type)
				} else if key != "" && key != "-" {
					walk(strings.TrimPrefix(path+"."+key, "."), f, f.Type)
				}
			}
		}
	}
	walk("", reflect.StructField{}, reflect.TypeFor[config.Config]())
	return keys
}

// A row of config.md has one or more keys, and then either one default for all of them or one for each.
func TestTheDocsHaveEveryKeyAndNoOther(t *testing.T) {
	page, unseen := read(t, "config.md")["../docs/operators/config.md"], configKeys()
	for _, row := range regexp.MustCompile("(?m)^\\| (`.*?) \\| (.*?) \\| \\S.* \\|$").FindAllStringSubmatch(page, -1) {
		keys, defaults := strings.Split(row[1], ", "), regexp.MustCompile("(?:`[^`]*`|[^, ])(?:`[^`]*`|[^,])*").FindAllString(row[2], -1)
		if len(defaults) != len(keys) {
			defaults = slices.Repeat([]string{row[2]}, len(keys))
		}
		for i, key := range keys {
			key = strings.Trim(key, "`")
			field, exists := unseen[key]
			if !exists {
				t.Errorf("config.md has %s twice, or it is no key", key)
				continue
			}
			delete(unseen, key)
			want := field.Tag.Get("default")
			if want == "" && field.Type.Kind() == reflect.Bool {
				want = "false"
			} else if want != "" && field.Type.Kind() == reflect.Slice {
				want = "[" + want + "]"
			}
			if want != "" && defaults[i] != "`"+want+"`" {
				t.Errorf("config.md says that the default of %s is %s, but it is `%s`", key, defaults[i], want)
			}
		}
	}
	for key := range unseen {
		t.Errorf("config.md does not describe %s", key)
	}
}

// Each YAML block is laid over a small site. A block for another kind of file is known by a key that only that kind has.
func TestTheDocsExamplesOfASiteLoad(t *testing.T) {
	const site = "{realm: iops.example, users: [{id: example, password: secret}]}"
	loaded := 0
	for page, text := range read(t, "*.md") {
		if filepath.Dir(page) != "../docs/operators" {
			continue
		}
		for _, block := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(text, -1) {
			if regexp.MustCompile(`(?m)^(steps|link|pcf):`).MatchString(block[1]) { // an exercise, or Open5GS's config
				continue
			}
			var sections map[string]yaml.Node
			must(t, yaml.Unmarshal([]byte(site), &sections))
			if err := yaml.Unmarshal([]byte(block[1]), &sections); err != nil {
				t.Errorf("%s: %v in\n%s", page, err, block[1])
				continue
			}
			file, err := yaml.Marshal(sections)
			must(t, err)
			files := filesOfExamples(t)
			files["site.yaml"] = lastgood.File{Content: file}
			if _, err := config.LoadKept(filepath.Join(t.TempDir(), "site.yaml"), files); err != nil {
				t.Errorf("%s: %v in\n%s", page, err, file)
			}
			loaded++
		}
	}
	if loaded == 0 {
		t.Error("no example was found")
	}
}

// filesOfExamples returns the files that the examples name.
func filesOfExamples(t *testing.T) lastgood.Files {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	template := &x509.Certificate{}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	return lastgood.Files{
		"gateway.pem": {Content: pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})},
		"gateway.key": {Content: pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})},
		"idms.jwks":   {Content: []byte(`{"keys": [{"kty": "OKP", "crv": "Ed25519", "x": "` + base64.RawURLEncoding.EncodeToString(public) + `"}]}`)},
		"roster.csv":  {Content: []byte("id,password\nengine1,secret\n")},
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
