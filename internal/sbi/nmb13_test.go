package sbi

import (
	"encoding/json"
	"testing"

	"example.com/iopsgw/internal/wire/tmgi"
)

func TestMalformedTMGIs(t *testing.T) {
	for _, text := range []string{
		`"00000100F110"`,
		`{"mbsServiceId": "1", "plmnId": {"mcc": "001", "mnc": "01"}}`,
		`{"mbsServiceId": "00000G", "plmnId": {"mcc": "001", "mnc": "01"}}`,
		`{"mbsServiceId": "000001", "plmnId": {"mcc": "00", "mnc": "101"}}`,
		`{"mbsServiceId": "000001"}`,
	} {
		var id TMGI
		if json.Unmarshal([]byte(text), &id) == nil {
			t.Errorf("%s became %v", text, tmgi.TMGI(id))
		}
	}
}

func FuzzTMGI(f *testing.F) {
	f.Add([]byte(`{"mbsServiceId": "0a0B0c", "plmnId": {"mcc": "001", "mnc": "01"}}`))
	f.Fuzz(func(t *testing.T, b []byte) {
		var id, again TMGI
		if json.Unmarshal(b, &id) != nil {
			return
		}
		text, err := json.Marshal(id)
		if err != nil || json.Unmarshal(text, &again) != nil || again != id {
			t.Errorf("%s became %s, %v", b, text, err)
		}
	})
}
