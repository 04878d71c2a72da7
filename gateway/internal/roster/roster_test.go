package roster

import (
	"errors"
	"net/netip"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/unicode/norm"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/sdk/mc"
)

const clean = `id,password,agency,mcptt_id,groups,may_request_priority,may_use_iops,home_station,covert
007,s3cret,Bergführer,sip:007@x,sip:a@x sip:b@x;p=1,true,,Île €,true
medic2,0042,ems,sip:medic2@x,,false,false,,
`

func want() []directory.User {
	return []directory.User{{
		ID: "007", Password: "s3cret", Agency: "Bergführer", MCPTTID: "sip:007@x", Groups: []mc.GroupID{"sip:a@x", "sip:b@x;p=1"},
		Attributes:         map[string]string{"home_station": "Île €", "covert": "true"},
		MayRequestPriority: true, MayUseIOPS: true, MaySetAvailability: true, MayUpgradeToEmergency: true,
	}, {
		ID: "medic2", Password: "0042", Agency: "ems", MCPTTID: "sip:medic2@x", MaySetAvailability: true, MayUpgradeToEmergency: true,
	}}
}

func saved(t testing.TB) map[string]string {
	in := func(e encoding.Encoding, text string) string {
		out, err := e.NewEncoder().String(text)
		if err != nil {
			t.Fatal(err)
		}
		return out
	}
	with := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	header, rows, _ := strings.Cut(clean, "\n")
	semicolons := with("sip:a@x sip:b@x;p=1", `"sip:a@x sip:b@x;p=1"`, ",", ";")
	return map[string]string{
		"clean":             clean,
		"BOM and CRLF":      "\ufeff" + with("\n", "\r\n"),
		"CR":                with("\n", "\r"),
		"Unicode text":      in(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), with(",", "\t")),
		"UTF-16BE, no mark": in(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), clean),
		"Windows-1252":      in(charmap.Windows1252, semicolons),
		"decomposed":        norm.NFD.String(clean),
		"sep line":          "sep=;\n" + semicolons,
		"headings":          "ID,Password,AGENCY,MCPTT ID,Groups,May request priority,MayUseIOPS,Home Station,attributes.covert\n" + rows,
		"title, empty rows": "Night shift, ID list,,\n,,,\n\n" + with("\n", "\n,,,,\n\n"),
		"padded":            with(",", " , ", "\n", " ,,\n"),
		"spreadsheet":       with("true", "TRUE", "false", "FALSE", "007,s3", `="007",s3`),
		"yes and 0":         with(",true,,", ",Yes,,", "false,false", "0,NEIN"),
		"list with commas":  with("sip:a@x sip:b@x;p=1", `"sip:a@x,sip:b@x;p=1"`),
		"list in lines":     with("sip:a@x sip:b@x;p=1", "\"sip:a@x;\nsip:b@x;p=1\""),
		"joined exports":    with("medic2,0042", header+"\nmedic2,0042"),
		"empty first":       "," + with("\n", "\n,"),
	}
}

func TestEveryWayOfSavingGivesTheSameUsers(t *testing.T) {
	for name, text := range saved(t) {
		r, faults := Read([]byte(text))
		if diff := cmp.Diff(want(), r.Users, cmpopts.EquateComparable(netip.Addr{})); diff != "" || faults != nil {
			t.Errorf("%s: %v\n%s", name, faults, diff)
		}
	}
}

func TestKeysWithinSections(t *testing.T) {
	r, faults := Read([]byte("id,Digests MD5,handset.address,handset floor priority,handset.ask_to_answer\na,00ff,10.0.0.7,9,x\n"))
	if faults != nil {
		t.Fatal(faults)
	}
	if u, h := r.Users[0], r.Users[0].Handset; u.Digests.MD5 != "00ff" || h.Address.String() != "10.0.0.7" || *h.FloorPriority != 9 || !*h.AskToAnswer {
		t.Errorf("got %+v", u)
	}
}

func TestFaultsNameTheirPlace(t *testing.T) {
	for text, want := range map[string]string{
		"":                              "no header was found",
		"engine1,secret\n":              "no header was found",
		"PK\x03\x04...":                 "the workbook is damaged",
		"\xd0\xcf\x11\xe0":              "save it as .xlsx",
		"id,agency\na,é\nb,\xe9\n":      "line 3 has characters that cannot be read",
		"id,agency\na,\xcc\xd7\xd1\xe0": "line 2 has characters that cannot be read", // Windows-1251
		"id,agency,Agency\n":            `row 1, column C ("Agency"): column B has this heading already`,
		"id,agency,pasword\n":           `did you mean "password"?`,
		"id,groups,Group\n":             `did you mean "groups"?`,
		"id,agency,may prioritise\n":    "change its heading to attributes.may_prioritise",
		"id,agency\na,fire,north\n":     "row 2, column C: the column has no heading",
		"id,agency\n1.23457E+11,x\n":    "row 2, column A (id): a spreadsheet has turned this",

		"id,password,agency\na,b,\"fire\nc,d,ems\ne,f,ems\n":            "row 2, column C: a quote is opened and not closed",
		"title\n\nid,note,may_use_iops\na,\"two\nlines\",1\nb,,maybe\n": `row 5, column C (may_use_iops): "maybe" is neither yes nor no`,
	} {
		if _, faults := Read([]byte(text)); faults == nil || !strings.Contains(errors.Join(faults...).Error(), want) {
			t.Errorf("%q gives %v, want %s", text, faults, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, text := range saved(f) {
		f.Add([]byte(text))
	}
	f.Add(workbook(f, sheetData(row("", "id", "groups"), row("", "a", "fire"))))
	f.Fuzz(func(t *testing.T, data []byte) {
		r, _ := Read(data)
		for i := range r.Users {
			if i > 0 && r.rows[i] <= r.rows[i-1] || !strings.HasPrefix(r.Place(i, "id"), "row ") {
				t.Fatalf("rows %v", r.rows)
			}
		}
	})
}
