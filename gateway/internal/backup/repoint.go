package backup

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"example.com/iopsgw/internal/conf"
)

// yamlLine ends where the YAML parser starts to count the next line.
var yamlLine = regexp.MustCompile(`(?s).*?(?:\r\n|[\r\n\x{85}\x{2028}\x{2029}]|\z)`)

// repoint changes the paths in a config that no longer lead to their files, and leaves every other character alone.
// places has each file's new path, by the name that the config gives it. A path that is spelt with escapes or over
// several lines stays as it is, and the check after the restore then names it.
func repoint(config []byte, dir, stateDir string, places map[string]string) (edited []byte, changes []string) {
	var document yaml.Node
	text, err := conf.ToUTF8(config)
	if err != nil || yaml.Unmarshal(text, &document) != nil || len(document.Content) == 0 {
		return config, nil
	}
	lines, top := yamlLine.FindAllString(string(text), -1), document.Content[0]

	// Values are visited from the last, so that a change does not move those still to come.
	var visit func(parent *yaml.Node)
	visit = func(parent *yaml.Node) {
		for i, n := range slices.Backward(parent.Content) {
			if parent.Kind == yaml.MappingNode && i%2 == 0 {
				continue // a key
			}
			place := places[n.Value]
			if parent == top && i > 0 && parent.Content[i-1].Value == "state_dir" {
				place = stateDir
			}
			if visit(n); n.Kind != yaml.ScalarNode || place == "" || resolve(dir, n.Value) == place {
				continue
			}
			if below, ok := within(dir, place); ok {
				place = below
			}
			if replaceScalar(lines, n, place) {
				changes = append(changes, fmt.Sprintf("line %d: %s is now %s", n.Line, n.Value, place))
			}
		}
	}
	if visit(top); changes == nil {
		return config, nil
	}
	slices.Reverse(changes)
	return []byte(strings.Join(lines, "")), changes
}

func replaceScalar(lines []string, n *yaml.Node, value string) (found bool) {
	if n.Line > len(lines) || n.Value == "" {
		return false
	}
	quote := map[yaml.Style]string{yaml.DoubleQuotedStyle: `"`, yaml.SingleQuotedStyle: `'`}[n.Style]
	line := []rune(lines[n.Line-1])
	start := min(n.Column-1, len(line))
	before, after, found := strings.Cut(string(line[start:]), quote+n.Value+quote) // before may be an anchor
	if found {
		lines[n.Line-1] = string(line[:start]) + before + strconv.Quote(value) + after
	}
	return found
}
