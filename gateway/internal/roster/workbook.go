package roster

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/xuri/excelize/v2"
)

// Bounds on a workbook. XML is far slower to read than CSV, and a restart waits for it.
const (
	maxUnzipped  = 32 << 20
	maxSheetRows = 20_000 // that hold anything, below the header
	maxSheets    = 64
)

// readWorkbook reads the first visible sheet that has a roster's header. Cells are read as the spreadsheet shows them.
func (r *Roster) readWorkbook(data []byte) []error {
	book, err := openWorkbook(data)
	if err != nil {
		return []error{err}
	}
	defer book.Close()
	var chosen *worksheet
	for _, name := range book.GetSheetList() {
		if visible, _ := book.GetSheetVisible(name); !visible {
			continue
		}
		switch s, err := readSheet(book, name, chosen == nil); {
		case err != nil:
			return []error{fmt.Errorf("sheet %.40q: %w", name, err)}
		case s.header == nil:
		case chosen == nil:
			chosen = s
		default:
			r.doubt(0, "", "only the sheet %.40q is read, though %.40q has users too; move them, or hide that sheet", chosen.name, name)
		}
	}
	if chosen == nil {
		return []error{errNoHeader}
	}
	marks, err := readMarks(book, chosen.name)
	if err != nil {
		return []error{fmt.Errorf("sheet %.40q: %w", chosen.name, err)}
	}
	chosen.fillMerged(marks.merged)
	faults := r.read(chosen, chosen.headerRow, chosen.header)
	r.doubtMarks(marks)
	return faults
}

func openWorkbook(data []byte) (*excelize.File, error) {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, damaged(err)
	}
	if !slices.ContainsFunc(archive.File, func(f *zip.File) bool { return f.Name == "xl/workbook.xml" }) {
		return nil, errors.New("this is not an .xlsx workbook; save it as one, or as CSV")
	}
	// Reading each part to its end compares its checksum, so that no damage passes for a shorter roster.
	room := int64(maxUnzipped)
	for _, f := range archive.File {
		part, err := f.Open()
		if err != nil {
			return nil, damaged(err)
		}
		n, err := io.Copy(io.Discard, io.LimitReader(part, room+1))
		if room -= n; room < 0 {
			return nil, fmt.Errorf("the workbook is larger than %d MiB when it is unzipped; save it as CSV", maxUnzipped>>20)
		} else if err != nil {
			return nil, damaged(err)
		}
	}
	// With the two limits alike, nothing is written to a temporary file.
	book, err := excelize.OpenReader(bytes.NewReader(data), excelize.Options{
		UnzipSizeLimit: maxUnzipped, UnzipXMLSizeLimit: maxUnzipped, ShortDatePattern: "yyyy-mm-dd",
	})
	if err != nil {
		return nil, damaged(err)
	} else if len(book.GetSheetList()) > maxSheets {
		return nil, fmt.Errorf("the workbook has more than %d sheets", maxSheets)
	}
	return book, nil
}

func damaged(cause error) error {
	return fmt.Errorf("the workbook is damaged (%w); save it again, or as CSV", cause)
}

// worksheet is the rows of a sheet that hold anything.
type worksheet struct {
	name      string
	header    []string // nil if it has none
	headerRow int
	rows      []sheetRow // that are yet to be read
}

type sheetRow struct {
	number int
	cells  []string
}

func (s *worksheet) next() (row int, cells []string, err error) {
	if len(s.rows) == 0 {
		return 0, nil, io.EOF
	}
	first := s.rows[0]
	s.rows = s.rows[1:]
	return first.number, first.cells, nil
}

// readSheet finds a sheet's header and, if it has one and whole is set, reads the rest.
func readSheet(book *excelize.File, name string, whole bool) (*worksheet, error) {
	stream, err := book.Rows(name)
	if err != nil {
		return nil, damaged(err)
	}
	defer stream.Close()
	s, number := &worksheet{name: name}, 0
	readUpTo := func(rows int) error {
		for len(s.rows) < rows && stream.Next() {
			number++
			cells, err := stream.Columns()
			if err != nil {
				return damaged(err)
			}
			if cells = trim(cells); len(cells) > maxColumns && s.header != nil {
				return fmt.Errorf("row %d: at most %d columns are allowed", number, maxColumns)
			} else if len(cells) > 0 {
				s.rows = append(s.rows, sheetRow{number, slices.Clone(cells)}) // without the room for empty cells
			}
		}
		return stream.Error()
	}
	if err := readUpTo(searchedRows); err != nil {
		return nil, err
	}
	top := s.rows
	for _, isHeader := range headerTests {
		if s.header == nil {
			s.rows = top
			s.headerRow, s.header = findHeader(s, isHeader)
		}
	}
	if s.header == nil || !whole {
		return s, nil
	}
	if err = readUpTo(maxSheetRows + 1); len(s.rows) > maxSheetRows {
		err = fmt.Errorf("a workbook may have %d rows; save a longer roster as CSV", maxSheetRows)
	}
	return s, err
}

// fillMerged gives a cell that spans several rows, such as a crew's agency, to each of them.
func (s *worksheet) fillMerged(merged []span) {
	for _, m := range merged {
		i, found := slices.BinarySearchFunc(s.rows, m.top, func(r sheetRow, number int) int { return r.number - number })
		if !found || m.column >= len(s.rows[i].cells) || s.rows[i].cells[m.column] == "" {
			continue
		}
		for value, below := s.rows[i].cells[m.column], s.rows[i+1:]; len(below) > 0 && below[0].number <= m.bottom; below = below[1:] {
			row := &below[0]
			row.cells = append(row.cells, make([]string, max(0, m.column+1-len(row.cells)))...)
			if row.cells[m.column] != "" {
				break
			}
			row.cells[m.column] = value
		}
	}
}

func (r *Roster) doubtMarks(m *marks) {
	for i, row := range r.rows {
		switch u, mark := &r.Users[i], m.rows[row]; {
		case mark&uncalculated != 0:
			r.doubt(row, "", "a formula has no stored result, and is read as empty; open the workbook in a spreadsheet and save it")
		case !u.MayUseIOPS:
		case mark&struck != 0:
			r.doubt(row, "", "text is struck through, but is still read for %.60q. "+howToSwitchOff, u.ID)
		case mark&hidden != 0:
			r.doubt(row, "", "the row is hidden or filtered out, but is read as the user %.60q. "+howToSwitchOff, u.ID)
		}
	}
}
