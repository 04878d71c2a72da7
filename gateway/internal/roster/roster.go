// Package roster reads users from CSV as people and their spreadsheets save it.
package roster

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/conf"
)

// Bounds on a roster.
const (
	maxSize    = 64 << 20
	maxColumns = 256
)

// Roster is the users of one file, not checked against each other yet.
type Roster struct {
	Users []directory.User

	rows    []int // of each user
	columns []column
}

// Read returns the users, with every fault that the file alone shows.
func Read(file io.Reader) (*Roster, []error) {
	r := &Roster{}
	data, err := io.ReadAll(io.LimitReader(file, maxSize+1))
	if err != nil {
		return r, []error{err}
	} else if len(data) > maxSize {
		return r, []error{fmt.Errorf("the file is larger than %d MiB", maxSize>>20)}
	}
	text, err := decode(data)
	if err != nil {
		return r, []error{err}
	}
	rows, row, header, err := findHeader(text)
	if err != nil {
		return r, []error{err}
	}
	if faults := r.readHeader(row, header); faults != nil {
		return r, faults
	}
	return r, r.readUsers(rows, header)
}

func (r *Roster) readHeader(row int, header []string) (faults []error) {
	if len(header) > maxColumns {
		return []error{fmt.Errorf("row %d: at most %d columns are allowed", row, maxColumns)}
	}
	for i, heading := range header {
		c, err := columnFor(heading)
		if first := r.index(c.key); first >= 0 {
			err = fmt.Errorf("column %s has this heading already", letters(first))
		}
		if r.columns = append(r.columns, c); err != nil {
			faults = append(faults, fmt.Errorf("row %d, column %s (%.60q): %w", row, letters(i), heading, err))
		}
	}
	return faults
}

func (r *Roster) index(key string) int {
	return slices.IndexFunc(r.columns, func(c column) bool { return c.key == key && key != "" })
}

func (r *Roster) readUsers(rows *rows, header []string) (faults []error) {
	var preset directory.User
	_, _ = conf.Parse("", nil, &preset)      // an empty file has no faults, and leaves the defaults
	for len(r.Users) <= directory.MaxUsers { // one too many is for the directory to report
		row, cells, err := rows.next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return append(faults, err)
		}
		if slices.Equal(cells, header) { // where two exports were joined
			continue
		}
		u := preset
		for i, cell := range cells {
			switch {
			case cell == "":
			case i >= len(r.columns) || r.columns[i].key == "":
				faults = append(faults, fmt.Errorf("row %d, column %s: the column has no heading; if a value holds the separator, put it in quotes", row, letters(i)))
			default:
				if err := r.columns[i].fill(&u, cell); err != nil {
					faults = append(faults, fmt.Errorf("%s: %w", r.place(row, r.columns[i].key), err))
				}
			}
		}
		r.Users, r.rows = append(r.Users, u), append(r.rows, row)
	}
	return faults
}

// Place says where a user's key, such as "groups[1]", stands in the file.
func (r *Roster) Place(user int, key string) string {
	key, _, _ = strings.Cut(key, "[")
	return r.place(r.rows[user], key)
}

func (r *Roster) place(row int, key string) string {
	if i := r.index(key); i >= 0 {
		return fmt.Sprintf("row %d, column %s (%s)", row, letters(i), strings.TrimPrefix(key, attributes+"."))
	}
	return fmt.Sprintf("row %d (%s)", row, key)
}
