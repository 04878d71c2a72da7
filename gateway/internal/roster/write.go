package roster

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"example.com/iopsgw/gateway/internal/directory"
)

// A file that Write made starts with a title, which holds the version of its format. In it, a cell
// that does not start with a letter has an apostrophe first, so that no spreadsheet takes it for a formula or a number.
const (
	titleStart = "iopsgw visitors (format "
	title      = titleStart + "1)"
	escape     = "'"
)

func hasTitle(text string) (bool, error) {
	text = strings.TrimPrefix(text, `"`)
	if strings.HasPrefix(text, titleStart) && !strings.HasPrefix(text, title) {
		return false, errors.New("a later release wrote this file; this one reads format 1")
	}
	return strings.HasPrefix(text, title), nil
}

// Write returns CSV from which Read gives the same users. They are as Read gave them, and not yet in a directory.
func Write(users []directory.User) ([]byte, error) {
	columns := usedColumns(users)
	file := bytes.NewBufferString("\ufeff" + title + "\r\n") // the mark tells Excel that it is UTF-8
	w, cells := csv.NewWriter(file), make([]string, len(columns))
	w.UseCRLF = true
	for i, c := range columns {
		cells[i] = c.key
	}
	_ = w.Write(cells) // to memory
	for i := range users {
		for j, c := range columns {
			cells[j] = escaped(c.text(&users[i]))
		}
		_ = w.Write(cells)
	}
	w.Flush()

	back, faults := Read(file.Bytes())
	for i := range users {
		if faults != nil || i >= len(back.Users) || !reflect.DeepEqual(users[i], back.Users[i]) {
			return nil, errors.Join(errors.New("these users cannot be stored as CSV; look for line breaks in cells, and for spaces at their ends"), errors.Join(faults...))
		}
	}
	return file.Bytes(), nil
}

func escaped(cell string) string {
	if first, _ := utf8.DecodeRuneInString(cell); cell != "" && !unicode.IsLetter(first) {
		return escape + cell
	}
	return cell
}

// usedColumns returns those that make a header, and those in which any user has something to say.
func usedColumns(users []directory.User) (columns []column) {
	names := map[string]bool{}
	for _, c := range known {
		differs := func(u directory.User) bool { return c.text(&u) != c.text(&blank) }
		if c.key == "id" || c.key == "password" || c.key == "groups" || slices.ContainsFunc(users, differs) {
			columns = append(columns, c)
		}
	}
	for i := range users {
		for name := range users[i].Attributes {
			names[name] = true
		}
	}
	for _, name := range slices.Sorted(maps.Keys(names)) {
		columns = append(columns, attributeColumn(name, true))
	}
	return columns
}

// text is the reverse of fill.
func (c *column) text(u *directory.User) string {
	if c.field == nil {
		return u.Attributes[c.attribute]
	}
	v := reflect.ValueOf(u).Elem().FieldByIndex(c.field)
	if v.Kind() != reflect.Bool && v.IsZero() {
		return ""
	}
	switch v = reflect.Indirect(v); v.Kind() {
	case reflect.String:
		return v.String() // a secret too
	case reflect.Bool:
		return map[bool]string{true: "yes", false: "no"}[v.Bool()]
	case reflect.Slice:
		items := make([]string, v.Len())
		for i := range items {
			items[i] = v.Index(i).String()
		}
		return strings.Join(items, " ")
	default:
		return fmt.Sprint(v.Interface())
	}
}

// A Difference is a key in which two users differ. Of credentials it gives no value.
type Difference struct{ Key, Old, New string }

// Compare returns the keys in which two users differ. Either may be nil, which stands for an empty row.
func Compare(old, next *directory.User) (all []Difference) {
	old, next = cmp.Or(old, &blank), cmp.Or(next, &blank)
	for _, c := range usedColumns([]directory.User{*old, *next}) {
		d := Difference{c.key, c.text(old), c.text(next)}
		switch isDerived := strings.HasPrefix(c.key, "digests.") && (old.Password != "" || next.Password != ""); {
		case d.Old == d.New || c.key == "id" || isDerived:
			continue
		case c.isCredential() && c.key != "token_only":
			d.Old, d.New = masked(d.Old), masked(d.New)
		}
		all = append(all, d)
	}
	return all
}

func masked(secret string) string {
	if secret == "" {
		return ""
	}
	return directory.Secret(secret).String()
}
