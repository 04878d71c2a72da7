// Package table reads a plugin's data from CSV, and finds rows by their first column.
package table

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"example.com/iopsgw/internal/sheet"
	"example.com/iopsgw/plugins/internal/wire"
)

// Bounds on a table.
const (
	MaxSize    = 8 << 20 // bytes of CSV
	maxRows    = 100_000
	maxColumns = 64
	maxRowSize = 4096 // bytes in a row's cells, and in the header's
)

// A Table never changes.
type Table struct {
	Columns []string
	Rows    [][]string // each has a cell for every column
	byKey   map[string][]int
}

// Append appends the record of the nth row that has a key, in upper or lower case.
func (t *Table) Append(dst, key []byte, n int) (record []byte, found bool) {
	rows := t.byKey[strings.ToLower(string(key))]
	if n < 0 || n >= len(rows) {
		return dst, false
	}
	c := wire.Codec{Bytes: dst}
	for i, cell := range t.Rows[rows[n]] {
		nest := c.Open(1)
		wire.Text(&c, 1, &t.Columns[i])
		wire.Text(&c, 2, &cell)
		c.Close(nest)
	}
	return c.Bytes, true
}

// Sample returns the keys of the first rows, and of later ones that are written in a new pattern, such as another form of date.
func (t *Table) Sample() (keys []string) {
	const first, most = 500, 1000
	seen := map[string]bool{}
	var pattern []byte
	for i, row := range t.Rows {
		pattern = pattern[:0]
		for _, cell := range row[1:] {
			pattern = append(appendPattern(pattern, cell), '\n')
		}
		if i >= first && seen[string(pattern)] {
			continue
		}
		if seen[string(pattern)], keys = true, append(keys, row[0]); len(keys) == most {
			break
		}
	}
	return keys
}

// appendPattern keeps the signs in a cell, with 0 for each digit and one a for each word.
func appendPattern(pattern []byte, cell string) []byte {
	for _, r := range cell {
		switch {
		case unicode.IsDigit(r):
			pattern = append(pattern, '0')
		case !unicode.IsLetter(r):
			pattern = utf8.AppendRune(pattern, r)
		case !bytes.HasSuffix(pattern, []byte("a")):
			pattern = append(pattern, 'a')
		}
	}
	return pattern
}

// Parse reads CSV as spreadsheets save it. Its first row names the columns.
func Parse(data []byte) (*Table, error) {
	reader, err := newReader(data)
	if err != nil {
		return nil, err
	}
	t := &Table{byKey: map[string][]int{}}
	for {
		cells, err := reader.Read()
		switch {
		case errors.Is(err, io.EOF) && t.Columns == nil:
			return nil, errors.New("it is empty: its first row must name the columns")
		case errors.Is(err, io.EOF):
			return t, nil
		case err != nil:
			return nil, err
		}
		if err := t.add(trim(cells)); err != nil {
			line, _ := reader.FieldPos(0)
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
	}
}

var (
	separatorLine = regexp.MustCompile(`^sep=.\n`)
	// A cell such as ="007" is how a spreadsheet is told to keep leading zeros.
	quotedFormula = regexp.MustCompile(`(?m)(^|[,;\t|])(?:=("[^"\n]*")|"="("[^"\n]*")"")`)
)

func newReader(data []byte) (*csv.Reader, error) {
	if len(data) > MaxSize {
		return nil, fmt.Errorf("it is larger than %d MiB", MaxSize>>20)
	}
	if strings.HasPrefix(string(data[:min(len(data), 4)]), "PK\x03\x04") {
		return nil, errors.New("it is a workbook: save it as CSV")
	}
	text, guessed, err := sheet.Decode(data)
	if err != nil {
		return nil, err
	} else if guessed {
		before := text[:strings.IndexFunc(text, func(r rune) bool { return r > unicode.MaxASCII })]
		return nil, fmt.Errorf("line %d is not UTF-8; save the file as CSV UTF-8", 1+strings.Count(before, "\n"))
	}
	text = separatorLine.ReplaceAllString(text, "\n")
	if strings.Contains(text, `="`) {
		text = quotedFormula.ReplaceAllString(text, "$1$2$3")
	}
	header, _, _ := strings.Cut(strings.TrimSpace(text), "\n")
	reader := csv.NewReader(strings.NewReader(text))
	for _, separator := range ";\t|" {
		if strings.Count(header, string(separator)) > strings.Count(header, string(reader.Comma)) {
			reader.Comma = separator
		}
	}
	reader.FieldsPerRecord, reader.TrimLeadingSpace = -1, reader.Comma != '\t'
	return reader, nil
}

// trim removes the space around each cell, and the empty cells at the end.
func trim(cells []string) []string {
	end := 0
	for i := range cells {
		if cells[i] = strings.TrimSpace(cells[i]); cells[i] != "" {
			end = i + 1
		}
	}
	return cells[:end]
}

func (t *Table) add(cells []string) error {
	size := 0
	for _, cell := range cells {
		size += len(cell)
	}
	switch {
	case size == 0:
		return nil
	case size > maxRowSize:
		return fmt.Errorf("the row has more than %d bytes", maxRowSize)
	case t.Columns == nil:
		return t.setColumns(cells)
	case len(cells) > len(t.Columns):
		return fmt.Errorf("the row has %d cells, but the first row names only %.80q: remove any title above the header, and put quotes around a value that holds the separator",
			len(cells), strings.Join(t.Columns, ", "))
	case cells[0] == "":
		return fmt.Errorf("the first column, %.40q, is empty, and rows are found by it", t.Columns[0])
	case len(t.Rows) == maxRows:
		return fmt.Errorf("there are more than %d rows", maxRows)
	}
	key := strings.ToLower(norm.NFC.String(sheet.Visible(cells[0]))) // as a roster reads an ID
	t.byKey[key] = append(t.byKey[key], len(t.Rows))
	t.Rows = append(t.Rows, append(cells, make([]string, len(t.Columns)-len(cells))...))
	return nil
}

// setColumns turns a heading such as "Shift End" into shift_end.
func (t *Table) setColumns(headings []string) error {
	if len(headings) > maxColumns {
		return fmt.Errorf("there are more than %d columns", maxColumns)
	}
	for i, heading := range headings {
		name := strings.Join(sheet.Words(sheet.Visible(heading), ""), "_")
		if name == "" || slices.Contains(t.Columns, name) {
			return fmt.Errorf("column %d needs a heading of its own", i+1)
		}
		t.Columns = append(t.Columns, name)
	}
	return nil
}
