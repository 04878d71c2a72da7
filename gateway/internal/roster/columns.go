package roster

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/conf"
)

const attributes = "attributes"

// A column fills a field of a user, or else one of their attributes.
type column struct {
	key   string // as in the config: "groups", "digests.md5", "attributes.role". Empty if the header is
	field []int
}

// known is a column for each key of a user in the config.
var known = columnsOf(reflect.TypeFor[directory.User](), column{})

func columnsOf(t reflect.Type, parent column) (all []column) {
	for f := range t.Fields() {
		c := column{strings.TrimPrefix(parent.key+"."+f.Tag.Get("koanf"), "."), slices.Concat(parent.field, f.Index)}
		if conf.IsSection(f.Type) {
			all = append(all, columnsOf(f.Type, c)...)
		} else if f.Type.Kind() != reflect.Map {
			all = append(all, c)
		}
	}
	return all
}

// words splits a heading, so that "MCPTT ID", "mcptt-id" and "mcptt_id" are alike.
func words(heading string) []string {
	return strings.FieldsFunc(strings.ToLower(norm.NFC.String(heading)), func(r rune) bool {
		return unicode.IsSpace(r) || strings.ContainsRune("_-.", r)
	})
}

func normalized(heading string) string { return strings.Join(words(heading), "") }

func lookUp(heading string) (column, bool) {
	i := slices.IndexFunc(known, func(c column) bool { return normalized(c.key) == normalized(heading) })
	if i < 0 {
		return column{}, false
	}
	return known[i], true
}

// isHeader asks for id and one more known name, since a title or a cell may be "ID" by chance.
func isHeader(cells []string) bool {
	if !slices.ContainsFunc(cells, func(cell string) bool { return strings.EqualFold(cell, "id") }) {
		return false
	}
	return slices.ContainsFunc(cells, func(cell string) bool {
		c, isKnown := lookUp(cell)
		return isKnown && c.key != "id"
	})
}

// columnFor refuses a near miss: as an attribute it would silently grant nothing, or show a password to plugins.
func columnFor(heading string) (column, error) {
	name := words(heading)
	if c, isKnown := lookUp(heading); isKnown || len(name) == 0 {
		return c, nil
	}
	if name[0] == attributes && len(name) > 1 {
		return column{key: attributes + "." + strings.Join(name[1:], "_")}, nil
	}
	var keys []string
	for _, c := range known {
		keys = append(keys, c.key)
	}
	key := strings.Join(name, "_")
	if name[0] == "may" || slices.ContainsFunc(keys, func(k string) bool { return conf.IsTypo(normalized(key), normalized(k)) }) {
		return column{}, fmt.Errorf("unknown column; %s If it is an attribute, head it %.60s", conf.Hint(key, keys), attributes+"."+key)
	}
	return column{key: attributes + "." + key}, nil
}

var (
	// A comma or semicolon may be part of a URI, so it separates only before white space or a scheme.
	listSeparator = regexp.MustCompile(`[,;]*(?:[\s\p{Zs}]+|$)|[,;|]+([A-Za-z]+:)`)
	mangledNumber = regexp.MustCompile(`^\d([.,]\d+)?E\+\d+$`)
)

// splitList takes URIs, short names, or both.
func splitList(cell string) (items []string) {
	if !strings.ContainsAny(cell, ",;|") {
		return strings.Fields(cell)
	}
	for item := range strings.FieldsSeq(listSeparator.ReplaceAllString(cell, " $1")) {
		if strings.Contains(item, ":") {
			items = append(items, item)
		} else {
			items = append(items, strings.FieldsFunc(item, func(r rune) bool { return strings.ContainsRune(",;|", r) })...)
		}
	}
	return items
}

// booleanWords are what people and their spreadsheets write, beyond what the config takes.
var booleanWords = map[string]string{
	"y": "yes", "t": "yes", "x": "yes", "ja": "yes", "oui": "yes", "wahr": "yes", "vrai": "yes", "verdadero": "yes", "vero": "yes", "waar": "yes",
	"n": "no", "f": "no", "nein": "no", "non": "no", "falsch": "no", "faux": "no", "falso": "no", "onwaar": "no",
}

// fill puts a cell that is not empty into a user.
func (c column) fill(u *directory.User, cell string) error {
	if c.key != "password" { // whose bytes must be those that the handset has
		cell = norm.NFC.String(cell)
	}
	if c.field == nil {
		if cell == "TRUE" || cell == "FALSE" { // a spreadsheet's doing
			cell = strings.ToLower(cell)
		}
		if u.Attributes == nil {
			u.Attributes = map[string]string{}
		}
		u.Attributes[strings.TrimPrefix(c.key, attributes+".")] = cell
		return nil
	}
	switch v := reflect.ValueOf(u).Elem().FieldByIndex(c.field); {
	case mangledNumber.MatchString(cell):
		return errors.New("a spreadsheet has turned this into a rounded number; format the column as text and type it again")
	case v.Kind() == reflect.Slice:
		items := splitList(cell)
		v.Set(reflect.MakeSlice(v.Type(), len(items), len(items)))
		for i, item := range items {
			if err := conf.Set(v.Index(i), item); err != nil {
				return err
			}
		}
		return nil
	case (v.Kind() == reflect.Bool || v.Type() == reflect.TypeFor[*bool]()) && booleanWords[strings.ToLower(cell)] != "":
		return conf.Set(v, booleanWords[strings.ToLower(cell)])
	default:
		return conf.Set(v, cell)
	}
}
