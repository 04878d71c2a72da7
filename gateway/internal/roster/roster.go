// Package roster reads users from CSV and workbooks, as people and their spreadsheets save them.
//
// What cannot be read is a fault. What can be read, but was probably meant otherwise, is taken as it
// stands and earns a warning: a roster that an earlier release loaded must load with the same meaning.
package roster

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/sheet"
)

const (
	maxColumns = 256
	maxFaults  = 1000 // after which reading stops
)

// Roster is the users of one file, not checked against each other yet.
type Roster struct {
	Users []directory.User

	rows    []int // of each user
	columns []column
	guessed bool // the file's encoding
	escaped bool // Write made the file
	doubts  doubts
}

// Read returns the users, with every fault that the file alone shows.
func Read(data []byte) (*Roster, []error) {
	r := &Roster{}
	switch {
	case bytes.HasPrefix(data, []byte("PK\x03\x04")):
		return r, r.readWorkbook(data)
	case bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")):
		return r, []error{errors.New("this is an .xls workbook, or one with a password; save it as .xlsx with no password, or as CSV")}
	}
	return r, r.readText(data)
}

func (r *Roster) readText(data []byte) []error {
	text, guessed, err := sheet.Decode(data)
	if err == nil {
		r.escaped, err = hasTitle(text)
	}
	if err != nil {
		return []error{err}
	}
	r.guessed = guessed
	most := min(strings.Count(text, "\n")+1, directory.MaxUsers+1)
	r.Users, r.rows = make([]directory.User, 0, most), make([]int, 0, most)
	for _, isHeader := range headerTests {
		for _, separator := range ",;\t|" {
			from := newTextRows(text, separator)
			if row, header := findHeader(from, isHeader); header != nil {
				return r.read(from, row, header)
			}
		}
	}
	return []error{errNoHeader}
}

// blank is the user of an empty row.
var blank = func() (u directory.User) {
	_, _ = conf.Parse("", nil, &u) // an empty file has no faults, and leaves the defaults
	return u
}()

// read takes the rows that follow the header.
func (r *Roster) read(from rows, headerRow int, header []string) (faults []error) {
	if faults = r.readHeader(headerRow, header); faults != nil {
		return faults
	}
	id := r.index("id")
	for len(r.Users) <= directory.MaxUsers && len(faults) < maxFaults { // one user too many is for the directory to report
		row, cells, err := from.next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return append(faults, err)
		}
		if slices.Equal(cells, header) || isComment(cells, id) { // a header comes again where two exports were joined
			continue
		}
		r.Users, r.rows = append(r.Users, blank), append(r.rows, row)
		faults = append(faults, r.readUser(&r.Users[len(r.Users)-1], row, cells)...)
	}
	r.doubtEmptyCells()
	return faults
}

func (r *Roster) readUser(u *directory.User, row int, cells []string) (faults []error) {
	marked := hasCommentMark(cells[0])
	for i, cell := range cells {
		if r.escaped {
			cell = strings.TrimPrefix(cell, escape)
		}
		switch {
		case cell == "":
		case i >= len(r.columns) || r.columns[i].key == "":
			faults = append(faults, fmt.Errorf("row %d, column %s: the column has no heading; if a value holds the separator, put it in quotes", row, letters(i)))
		default:
			if err := r.columns[i].fill(u, cell); err != nil {
				faults = append(faults, fmt.Errorf("%s: %w", r.place(row, r.columns[i].key), err))
			}
			r.doubtCell(row, &r.columns[i], cell)
		}
	}
	if u.MayUseIOPS {
		r.doubtSwitchedOff(u, row, cells, marked)
	}
	return faults
}

func (r *Roster) index(key string) int {
	return slices.IndexFunc(r.columns, func(c column) bool { return c.key == key && key != "" })
}

// Place says where a user's key, such as "groups[1]", stands in the file.
func (r *Roster) Place(user int, key string) string {
	key, _, _ = strings.Cut(key, "[")
	return r.place(r.rows[user], key)
}

func (r *Roster) place(row int, key string) string {
	if i := r.index(key); i >= 0 {
		return fmt.Sprintf("row %d, column %s (%.60s)", row, letters(i), strings.TrimPrefix(key, attributes+"."))
	}
	return fmt.Sprintf("row %d (%s)", row, key)
}

// Remove takes users out. The others keep their places.
func (r *Roster) Remove(matches func(*directory.User) bool) {
	kept := 0
	for i := range r.Users {
		if !matches(&r.Users[i]) {
			r.Users[kept], r.rows[kept] = r.Users[i], r.rows[i]
			kept++
		}
	}
	r.Users, r.rows = r.Users[:kept], r.rows[:kept]
}
