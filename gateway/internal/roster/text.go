package roster

import (
	"encoding/csv"
	"fmt"
	"regexp"
	"strings"
)

// rows gives the rows that hold anything, trimmed, and then io.EOF. The cells are valid until the next call.
type rows interface {
	next() (row int, cells []string, err error)
}

// textRows reads CSV, and numbers its rows as a spreadsheet does: empty lines count, and breaks within a cell do not.
type textRows struct {
	reader *csv.Reader
	folded int // line breaks within cells so far
}

func newTextRows(text string, separator rune) *textRows {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.FieldsPerRecord, r.TrimLeadingSpace = separator, -1, separator != '\t'
	r.LazyQuotes = true // for ="007", and for inches. A quote that is never closed is caught in next
	r.ReuseRecord = true
	return &textRows{reader: r}
}

// excelText is how a cell is written to keep its leading zeros.
var excelText = regexp.MustCompile(`^="([^"]*)"$`)

func (r *textRows) next() (row int, cells []string, err error) {
	for {
		if cells, err = r.reader.Read(); err != nil {
			return 0, nil, err
		}
		line, _ := r.reader.FieldPos(0)
		row = line - r.folded
		for i, cell := range cells {
			r.folded += strings.Count(cell, "\n")
			if containsRows(cell, r.reader.Comma) {
				return row, nil, fmt.Errorf("row %d, column %s: a quote is opened and not closed", row, letters(i))
			}
		}
		if cells = trim(cells); len(cells) > 0 {
			return row, cells, nil
		}
	}
}

// trim removes the space around each cell, and the empty cells at the end.
func trim(cells []string) []string {
	for i, cell := range cells {
		if cells[i] = strings.TrimSpace(cell); strings.HasPrefix(cells[i], "=") {
			cells[i] = excelText.ReplaceAllString(cells[i], "$1")
		}
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

// containsRows reports whether a cell of several lines has what looks like a row among them.
func containsRows(cell string, separator rune) bool {
	_, rest, _ := strings.Cut(cell, "\n")
	for line := range strings.Lines(rest) {
		if strings.Count(line, string(separator)) >= 2 {
			return true
		}
	}
	return false
}

// letters names a column as a spreadsheet does.
func letters(index int) string {
	if index < 0 {
		return ""
	}
	return letters(index/26-1) + string(rune('A'+index%26))
}
