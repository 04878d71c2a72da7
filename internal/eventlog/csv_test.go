package eventlog

import (
	"encoding/csv"
	"strings"
	"testing"

	"example.com/iopsgw/internal/api"
)

func TestNoCellIsAFormula(t *testing.T) {
	for text, want := range map[string]string{
		"fire-north": "fire-north", "=1+1": "'=1+1", "\t@SUM(A1)": " '@SUM(A1)", "x;-2": "x;'-2", "x,\"+2": "x,\"'+2", "a\r\n=1": "a  =1",
	} {
		var file strings.Builder
		sheet := newSheet(&file)
		if err := sheet.Write(api.Event{Detail: text}); err != nil || sheet.Close() != nil {
			t.Fatal(err)
		}
		rows, err := csv.NewReader(strings.NewReader(file.String())).ReadAll()
		if err != nil || len(rows) != 2 || rows[1][len(rows[0])-1] != want {
			t.Errorf("%q gives %q, %v; want %q", text, rows, err, want)
		}
	}
}
