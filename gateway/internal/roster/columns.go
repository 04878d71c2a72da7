package roster

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/sheet"
	"example.com/iopsgw/sdk/policy"
)

const attributes = "attributes"

// A column fills a field of a user, or else one of their attributes.
type column struct {
	key       string // as in the config: "groups", "digests.md5", "attributes.role". Empty if the heading is
	field     []int
	presetYes bool // the field is true if the cell is empty

	attribute string
	declared  bool // the heading says that it is an attribute
	standing  standing

	yes, no int // cells so far, if the field takes yes or no
}

// known is a column for each key of a user in the config.
var known = columnsOf(reflect.TypeFor[directory.User](), column{})

func columnsOf(t reflect.Type, parent column) (all []column) {
	for f := range t.Fields() {
		c := column{
			key:   strings.TrimPrefix(parent.key+"."+f.Tag.Get("koanf"), "."),
			field: slices.Concat(parent.field, f.Index), presetYes: f.Tag.Get("default") == "true",
		}
		if conf.IsSection(f.Type) {
			all = append(all, columnsOf(f.Type, c)...)
		} else if f.Type.Kind() != reflect.Map {
			all = append(all, c)
		}
	}
	return all
}

func (c column) isCredential() bool {
	return c.key == "password" || c.key == "token_only" || strings.HasPrefix(c.key, "digests.")
}

// isFreeText reports whether any character can be part of the value.
func (c *column) isFreeText() bool { return c.field == nil || c.key == "password" || c.key == "agency" }

func normalized(heading string) string { return strings.Join(sheet.Words(heading, "."), "") }

func lookUp(heading string) (column, bool) {
	name := normalized(heading)
	i := slices.IndexFunc(known, func(c column) bool { return normalized(c.key) == name })
	if i < 0 {
		return column{}, false
	}
	return known[i], true
}

func attributeColumn(name string, declared bool) column {
	return column{key: attributes + "." + name, attribute: name, declared: declared}
}

// columnFor refuses a near miss: as an attribute it would silently grant nothing, or show a password to plugins.
func columnFor(heading string) (column, error) {
	name := sheet.Words(heading, ".")
	if c, isKnown := lookUp(heading); isKnown || len(name) == 0 {
		return c, nil
	}
	if name[0] == attributes && len(name) > 1 {
		return attributeColumn(strings.Join(name[1:], "_"), true), nil
	}
	var keys []string
	for _, c := range known {
		keys = append(keys, c.key)
	}
	key := strings.Join(name, "_")
	if name[0] == "may" || slices.ContainsFunc(keys, func(k string) bool { return conf.IsTypo(normalized(key), normalized(k)) }) {
		return column{}, fmt.Errorf("unknown column; %s If it is an attribute, change its heading to %.60s", conf.Hint(key, keys), attributes+"."+key)
	}
	return attributeColumn(key, false), nil
}

var (
	// A comma or semicolon may be part of a URI, so there it separates only before white space or a scheme.
	listSeparator = regexp.MustCompile(`[,;]*(?:[\s\p{Zs}]+|$)|[,;|]+([A-Za-z]+:)`)
	mangledNumber = regexp.MustCompile(`^\d([.,]\d+)?E\+\d+$`)
)

// splitList takes URIs, short names, or both.
func splitList(cell string) []string {
	switch {
	case !strings.ContainsAny(cell, ",;|"):
		return strings.Fields(cell)
	case !strings.Contains(cell, ":"):
		return strings.Fields(separators.Replace(cell))
	}
	var items []string
	for item := range strings.FieldsSeq(listSeparator.ReplaceAllString(cell, " $1")) {
		if strings.Contains(item, ":") {
			items = append(items, item)
		} else {
			items = append(items, strings.Fields(separators.Replace(item))...)
		}
	}
	return items
}

var separators = strings.NewReplacer(",", " ", ";", " ", "|", " ")

// fill puts a cell that is not empty into a user.
func (c *column) fill(u *directory.User, cell string) error {
	if !c.isFreeText() {
		if cell = sheet.Visible(cell); cell == "" {
			return nil
		}
	}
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
		u.Attributes[c.attribute] = cell
		return nil
	}
	switch v := reflect.ValueOf(u).Elem().FieldByIndex(c.field); {
	case strings.Contains(cell, "E+") && mangledNumber.MatchString(cell):
		return errors.New("a spreadsheet has turned this into a rounded number; format the column as text and type it again")
	case v.Kind() == reflect.String:
		v.SetString(cell)
	case v.Kind() == reflect.Slice: // of strings
		items := splitList(cell)
		v.Grow(len(items))
		v.SetLen(len(items))
		for i, item := range items {
			v.Index(i).SetString(item)
		}
	case v.Kind() == reflect.Bool || v.Type() == reflect.TypeFor[*bool]():
		return c.fillYesNo(v, cell)
	default:
		return conf.Set(v, cell)
	}
	return nil
}

func (c *column) fillYesNo(v reflect.Value, cell string) error {
	switch yes, ok := policy.ParseYesNo(cell); {
	case !ok:
		return fmt.Errorf("%.60q is neither yes nor no", cell)
	case yes:
		c.yes++
		return conf.Set(v, "yes")
	}
	c.no++
	return conf.Set(v, "no")
}
