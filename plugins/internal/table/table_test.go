package table

import (
	"fmt"
	"strings"
	"testing"

	"example.com/iopsgw/test/testenv"
)

func TestSpreadsheetsSpellOneTableInManyWays(t *testing.T) {
	for _, text := range []string{
		"id,shift_end\n007,é\n",
		"\ufeffID, Shift End\r\n\r\n 007 , \"é\"\r\n,\r\n",
		"sep=;\r\nid;shift-end;;\r\n=\"007\";é;;",
		"id\tshift_end\r\"=\"\"007\"\"\"\té\r\x1a",
		"\xff\xfei\x00d\x00|\x00s\x00h\x00i\x00f\x00t\x00_\x00e\x00n\x00d\x00\n\x000\x000\x007\x00|\x00\xe9\x00",
	} {
		got, err := Parse([]byte(text))
		if err != nil || fmt.Sprint(got.Columns, got.Rows) != "[id shift_end] [[007 é]]" {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
}

func TestFaultsAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"\ufeff":                             "it is empty",
		"PK\x03\x04":                         "save it as CSV",
		"id\nM\xfcller":                      "line 2 is not UTF-8",
		"Shifts,,\nid,start,end":             "line 2: the row has 3 cells, but the first row names only \"shifts\"",
		"id,ID":                              "column 2 needs a heading of its own",
		"id,a\n\n,b":                         "line 3: the first column",
		"id,a\n\"b,c\nd,e":                   "line 2",
		"id\n" + strings.Repeat("a", 4097):   "more than 4096 bytes",
		strings.Repeat("a,", 65):             "more than 64 columns",
		strings.Repeat("a\n", 100_002):       "more than 100000 rows",
		strings.Repeat("\n", MaxSize) + "id": "larger than 8 MiB",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.30q: got %v, want %q", text, err, want)
		}
	}
}

func TestAKeyFindsItsRowsInOrder(t *testing.T) {
	rows, err := Parse([]byte("k,v\nA,1\nb,2\na\n"))
	if err != nil {
		t.Fatal(err)
	}
	for n, want := range []string{
		"010a0000 01010000 6b 02010000 41  010a0000 01010000 76 02010000 31",
		"010a0000 01010000 6b 02010000 61  01050000 01010000 76",
		"",
	} {
		if got, found := rows.Append(nil, []byte("a"), n); string(got) != string(testenv.Hex(t, want)) || found != (want != "") {
			t.Errorf("row %d: got %x, %v", n, got, found)
		}
	}
}

func TestAPastedKeyIsFoundByTheRostersID(t *testing.T) {
	rows, err := Parse([]byte("id\u200b,v\n\u200eMu\u0308ller,1\n"))
	if _, found := rows.Append(nil, []byte("müller"), 0); err != nil || !found || rows.Columns[0] != "id" {
		t.Errorf("got %q, %v", rows.Columns, err)
	}
}
