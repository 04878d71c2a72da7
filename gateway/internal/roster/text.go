package roster

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// decode returns the file as UTF-8 with plain line ends. What is not Unicode must look like Windows-1252.
func decode(data []byte) (string, error) {
	from := unicode.UTF8
	switch starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }; {
	case starts("PK\x03\x04"), starts("\xd0\xcf\x11\xe0"):
		return "", errors.New("this is a spreadsheet's own format; save it as CSV")
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00\xfe\xff"):
		from = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case starts("\xff\xfe"), len(data) > 1 && data[0] != 0 && data[1] == 0:
		from = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case starts("\xfe\xff"), starts("\x00"):
		from = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case utf8.Valid(data):
	case starts("\xef\xbb\xbf") || !isWindows1252(data):
		// A guess would spoil names. The bad bytes are reported below.
	default:
		from = charmap.Windows1252
	}
	decoded, err := from.NewDecoder().Bytes(data)
	if err != nil {
		return "", err
	}
	text := strings.TrimRight(string(decoded), "\x1a\x00") // an end-of-file mark, or padding
	text = strings.NewReplacer("\ufeff", "", "\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text)
	if i := strings.IndexAny(text, "\ufffd\x00"); i >= 0 {
		return "", fmt.Errorf("line %d has characters that cannot be read; retype them, and save the file as CSV UTF-8", 1+strings.Count(text[:i], "\n"))
	}
	return text, nil
}

// isWindows1252 reports whether text can be in Windows-1252. There, a line with accents is hardly
// ever valid UTF-8, and they do not come in runs, as Cyrillic or Chinese letters do.
func isWindows1252(data []byte) bool {
	const longestRun = 3
	for line := range bytes.Lines(data) {
		run, valid := 0, utf8.Valid(line)
		for _, b := range line {
			if run++; b < utf8.RuneSelf || b == 0xa0 {
				run = 0
			} else if run > longestRun || valid {
				return false
			}
		}
	}
	return true
}

// rows reads records, and numbers them as a spreadsheet does: empty lines count, and breaks within a cell do not.
type rows struct {
	reader *csv.Reader
	folded int // line breaks within cells so far
}

func newRows(text string, separator rune) *rows {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.FieldsPerRecord, r.TrimLeadingSpace = separator, -1, separator != '\t'
	r.LazyQuotes = true // for ="007", and for inches. A quote that is never closed is caught in next
	return &rows{reader: r}
}

// excelText is how a cell is written to keep its leading zeros.
var excelText = regexp.MustCompile(`^="([^"]*)"$`)

// next returns the next row that holds anything, trimmed, or io.EOF.
func (r *rows) next() (row int, cells []string, err error) {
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
			if cells[i] = strings.TrimSpace(cell); strings.HasPrefix(cells[i], "=") {
				cells[i] = excelText.ReplaceAllString(cells[i], "$1")
			}
		}
		for len(cells) > 0 && cells[len(cells)-1] == "" {
			cells = cells[:len(cells)-1]
		}
		if len(cells) > 0 {
			return row, cells, nil
		}
	}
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

// findHeader tries each separator on the first rows, and returns the reader just past the header.
func findHeader(text string) (r *rows, row int, header []string, err error) {
	const searched = 20
	for _, separator := range ",;\t|" {
		r = newRows(text, separator)
		for range searched {
			if row, header, err = r.next(); errors.Is(err, io.EOF) {
				break
			} else if isHeader(header) {
				return r, row, header, nil
			}
		}
	}
	return nil, 0, nil, errors.New("no header was found: one of the first rows must name the columns, such as id, password, agency, mcptt_id, groups")
}

// letters names a column as a spreadsheet does.
func letters(index int) string {
	if index < 0 {
		return ""
	}
	return letters(index/26-1) + string(rune('A'+index%26))
}
