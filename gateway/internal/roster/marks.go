package roster

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"path"
	"strconv"
	"strings"

	"github.com/xuri/excelize/v2"
)

// marks are what a sheet shows its reader besides the text. The library gives them only by
// loading the sheet as a full grid, whose size the file's size does not bound. So they are read here.
type marks struct {
	rows   map[int]mark
	merged []span
}

type mark uint8

const (
	hidden mark = 1 << iota
	struck
	uncalculated
)

// span is a cell that is merged with those below it.
type span struct{ column, top, bottom int }

func readMarks(book *excelize.File, name string) (*marks, error) {
	m, content := &marks{rows: map[int]mark{}}, sheetXML(book, name)
	if content == nil {
		return nil, damaged(errors.New("the sheet is missing"))
	}
	scan := markScan{marks: m, isStruck: struckStyles(book)}
	for decoder := xml.NewDecoder(bytes.NewReader(content)); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return m, nil
		} else if err != nil {
			return nil, damaged(err)
		}
		scan.take(token)
	}
}

// markScan follows a sheet's XML.
type markScan struct {
	*marks
	isStruck map[string]bool
	row      int
	inValue  bool
	cell     cellMarks
}

type cellMarks struct{ isStruck, isText, hasFormula, hasValue bool }

func (s *markScan) take(token xml.Token) {
	switch t := token.(type) {
	case xml.StartElement:
		s.open(t)
	case xml.CharData:
		s.cell.hasValue = s.cell.hasValue || s.inValue
	case xml.EndElement:
		switch s.inValue = false; {
		case t.Name.Local != "c":
		case s.cell.hasValue && s.cell.isStruck:
			s.rows[s.row] |= struck
		case s.cell.hasFormula && !s.cell.hasValue:
			s.rows[s.row] |= uncalculated
		}
	}
}

func (s *markScan) open(e xml.StartElement) {
	switch e.Name.Local {
	case "row":
		s.row++
		if n, err := strconv.Atoi(attr(e, "r")); err == nil {
			s.row = n
		}
		if isHidden, _ := strconv.ParseBool(attr(e, "hidden")); isHidden {
			s.rows[s.row] |= hidden
		}
	case "c":
		s.cell = cellMarks{isStruck: s.isStruck[attr(e, "s")], isText: attr(e, "t") == "str"}
	case "f":
		s.cell.hasFormula = true
	case "v", "t":
		s.inValue = true
		s.cell.hasValue = s.cell.hasValue || s.cell.isText // empty text is a formula's result too
	case "mergeCell":
		s.addSpan(attr(e, "ref"))
	}
}

func attr(e xml.StartElement, name string) string {
	for _, a := range e.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}

func (m *marks) addSpan(ref string) {
	from, to, _ := strings.Cut(ref, ":")
	column, top, fromErr := excelize.CellNameToCoordinates(from)
	_, bottom, toErr := excelize.CellNameToCoordinates(to)
	if fromErr == nil && toErr == nil && bottom > top {
		m.merged = append(m.merged, span{column - 1, top, bottom})
	}
}

// struckStyles returns the numbers of the styles whose font is struck through, as cells name them.
func struckStyles(book *excelize.File) map[string]bool {
	styles, found := book.Styles, map[string]bool{}
	if styles == nil || styles.CellXfs == nil || styles.Fonts == nil {
		return nil
	}
	for i, style := range styles.CellXfs.Xf {
		if n := style.FontID; n != nil && *n >= 0 && *n < len(styles.Fonts.Font) && styles.Fonts.Font[*n].Strike.Value() {
			found[strconv.Itoa(i)] = true
		}
	}
	return found
}

// sheetXML returns the part of the workbook that holds a sheet, or nil.
func sheetXML(book *excelize.File, name string) []byte {
	part := func(name string) []byte {
		stored, _ := book.Pkg.Load(name)
		content, _ := stored.([]byte)
		return content
	}
	var parts struct {
		Relationship []struct {
			ID     string `xml:"Id,attr"`
			Target string `xml:",attr"`
		}
	}
	_ = xml.Unmarshal(part("xl/_rels/workbook.xml.rels"), &parts) // leaves none
	for _, s := range book.WorkBook.Sheets.Sheet {
		for _, p := range parts.Relationship {
			switch {
			case s.Name != name || s.ID != p.ID:
			case path.IsAbs(p.Target):
				return part(p.Target[1:])
			default:
				return part(path.Join("xl", p.Target))
			}
		}
	}
	return nil
}
