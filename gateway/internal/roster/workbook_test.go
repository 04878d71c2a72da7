package roster

import (
	"archive/zip"
	"bytes"
	"fmt"
	"strings"
	"testing"
)

// workbook makes an .xlsx file from literal XML, one sheet for each text. Style 1 is struck through, and style 2 shows 7 as 007.
func workbook(t testing.TB, sheets ...string) []byte {
	const main, relations = "http://schemas.openxmlformats.org/spreadsheetml/2006/main", "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
	var file bytes.Buffer
	archive := zip.NewWriter(&file)
	add := func(name, content string) {
		w, err := archive.Create(name)
		if err != nil {
			t.Fatal(err)
		}
		fmt.Fprint(w, content)
	}
	var list, targets string
	for i, sheet := range sheets {
		state := "visible"
		if rest, isHidden := strings.CutPrefix(sheet, "hidden"); isHidden {
			state, sheet = "hidden", rest
		}
		list += fmt.Sprintf(`<sheet name="S%d" sheetId="%[1]d" r:id="r%[1]d" state="%s"/>`, i+1, state)
		targets += fmt.Sprintf(`<Relationship Id="r%d" Type="%s/worksheet" Target="worksheets/sheet%[1]d.xml"/>`, i+1, relations)
		add(fmt.Sprintf("xl/worksheets/sheet%d.xml", i+1), `<worksheet xmlns="`+main+`">`+sheet+`</worksheet>`)
	}
	add("_rels/.rels", `<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">`+
		`<Relationship Id="r1" Type="`+relations+`/officeDocument" Target="xl/workbook.xml"/></Relationships>`)
	add("xl/workbook.xml", `<workbook xmlns="`+main+`" xmlns:r="`+relations+`"><sheets>`+list+`</sheets></workbook>`)
	add("xl/_rels/workbook.xml.rels", `<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">`+targets+`</Relationships>`)
	add("xl/sharedStrings.xml", `<sst xmlns="`+main+`"><si><r><t>fi</t></r><r><t>re</t></r></si></sst>`)
	add("xl/styles.xml", `<styleSheet xmlns="`+main+`"><numFmts><numFmt numFmtId="164" formatCode="000"/></numFmts>`+
		`<fonts><font/><font><strike/></font></fonts><cellXfs><xf/><xf fontId="1"/><xf numFmtId="164"/></cellXfs></styleSheet>`)
	if err := archive.Close(); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

// row takes cells as text, or as XML.
func row(attributes string, cells ...string) string {
	for i, cell := range cells {
		if !strings.HasPrefix(cell, "<") {
			cells[i] = `<c t="inlineStr"><is><t>` + cell + `</t></is></c>`
		}
	}
	return "<row " + attributes + ">" + strings.Join(cells, "") + "</row>"
}

func sheetData(rows ...string) string { return "<sheetData>" + strings.Join(rows, "") + "</sheetData>" }

func TestAWorkbookIsReadAsItIsShown(t *testing.T) {
	header, fire := row(`r="3"`, "Call sign", "Groups", "Agency", "Covert"), `<c t="s"><v>0</v></c>`
	r := mustRead(t, string(workbook(t,
		sheetData(row("", "How to fill this in")),
		"hidden"+sheetData(header, row("", "old", "fire")),
		sheetData(
			row("", "Night shift"), header,
			row(`r="4"`, `<c s="2"><v>7</v></c>`, fire, fire, `<c t="b"><v>1</v></c>`),
			row(`r="5" hidden="1"`, `<c><v>12345678901</v></c>`, fire, `<c s="1"/>`, `<c t="str"><f>""</f><v></v></c>`),
			row(`r="7"`, `<c s="1" t="inlineStr"><is><t>gone</t></is></c>`, `<c t="str"><f>B4</f><v>fire</v></c>`),
			row(`r="8"`, "scripted", `<c><f>B4</f><v/></c>`),
		)+`<mergeCells><mergeCell ref="A1:D1"/><mergeCell ref="C4:C7"/></mergeCells>`,
		sheetData(header, row("", "visitor", "fire")),
	)))
	if got := summary(r); got != "007//fire [fire] map[covert:true]; 12345678901//fire [fire] map[]; gone//fire [fire] map[]; scripted// [] map[]" {
		t.Errorf("got %s", got)
	}
	want := []string{`only the sheet "S3" is read, though "S4"`, "row 5: the row is hidden", "row 7: text is struck through", "row 8: a formula has no stored result"}
	for i, got := range r.Warnings() {
		if len(r.Warnings()) != len(want) || !strings.HasPrefix(got, want[i]) || strings.Contains(got, "more like it") {
			t.Errorf("warning %d is %s", i, got)
		}
	}
	if got := r.Place(2, "groups[0]"); got != "row 7, column B (groups)" || len(r.Warnings()) == 0 {
		t.Errorf("the third user is in %s", got)
	}
}

func TestAWorkbookHasBounds(t *testing.T) {
	header := row("", "id", "groups")
	flipped := workbook(t, sheetData(header, strings.Repeat(row("", "a", "fire"), 50)))
	flipped[150] ^= 1
	for want, file := range map[string][]byte{
		"larger than 32 MiB":   workbook(t, strings.Repeat(" ", maxUnzipped)),
		"may have 20000 rows":  workbook(t, sheetData(header, strings.Repeat("<row><c><v>1</v></c></row>", maxSheetRows+1))),
		"at most 256 columns":  workbook(t, sheetData(header, strings.Repeat(row("", "a"), 20), row("", `<c r="XFD22"><v>1</v></c>`))),
		"more than 64 sheets":  workbook(t, make([]string, maxSheets+1)...),
		"no header was found":  workbook(t, sheetData()),
		"workbook is damaged":  flipped,
		"damaged (XML syntax ": workbook(t, "<sheetData>"+header+row("", "a", "fire")+"<row><c"),
	} {
		if _, faults := Read(file); !strings.Contains(fmt.Sprint(faults), want) {
			t.Errorf("got %v, want %s", faults, want)
		}
	}
}

func BenchmarkTheLongestWorkbook(b *testing.B) {
	rows := []string{row("", "id", "password", "agency", "groups", "may_request_priority", "role")}
	for i := range maxSheetRows {
		rows = append(rows, row("", fmt.Sprint("unit", i), fmt.Sprint("secret", i), "fire", "fire ems", "yes", "crew"))
	}
	file := workbook(b, sheetData(rows...))
	for b.Loop() {
		if r, faults := Read(file); faults != nil || len(r.Users) != maxSheetRows {
			b.Fatal(faults)
		}
	}
}
