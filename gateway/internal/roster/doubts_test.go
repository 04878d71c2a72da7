package roster

import (
	"fmt"
	"strings"
	"testing"
)

func mustRead(t *testing.T, data string) *Roster {
	t.Helper()
	r, faults := Read([]byte(data))
	if faults != nil {
		t.Fatalf("%.200q: %v", data, faults)
	}
	return r
}

func summary(r *Roster) string {
	var users []string
	for _, u := range r.Users {
		users = append(users, fmt.Sprintf("%s/%s/%s %s %s", u.ID, string(u.Password), u.Agency, u.Groups, u.Attributes))
	}
	return strings.Join(users, "; ")
}

func TestWhatTheFirstReleaseRefusedIsReadAsMeant(t *testing.T) {
	for text, want := range map[string]string{
		"Name,Groups\na,fire": "a// [fire] map[]",
		"Name;Call sign;Talk-groups (with commas);PIN;Organisation\nChief;a;fire,ems;007;fire": "a/007/fire [fire ems] map[name:Chief]",
		"id,agency,Channels\na,fire,fire":                      "a//fire [fire] map[]",
		"id,password,Group\na,b,fire":                          "a/b/ [fire] map[]",
		"id,groups\n\u200ea\u200b,\u2060fire":                  "a// [fire] map[]",
		"id,groups\n# night shift\n// b,fire\n#\na,fire":       "a// [fire] map[]",
		"#,id,groups\n#1,a,fire":                               "a// [fire] map[#:#1]",
		"id,password,attributes.talkgroups\na,b,c":             "a/b/ [] map[talkgroups:c]",
		"id,groups,may_use_iops,active\na,fire,no,no":          "a// [fire] map[active:no]",
		"id,groups,note\nОСА,fire,O’Brien – on loan":           "ОСА// [fire] map[note:O’Brien – on loan]",
		"id,groups,agency,note\na,fire,Bergführer,می\u200cشود": "a//Bergführer [fire] map[note:می\u200cشود]",
	} {
		if r := mustRead(t, text); summary(r) != want || r.Warnings() != nil {
			t.Errorf("%q gives %s and %q", text, summary(r), r.Warnings())
		}
	}
}

func TestWhatMayBeMisreadEarnsAWarning(t *testing.T) {
	for text, want := range map[string]string{
		"id,password,Talkgroup 2\na,b,c":          `row 1, column C (talkgroup_2): "Talkgroup 2" is read as an attribute`,
		"id,password,groups\u200b\na,b,c":         "and not as groups",
		"id,password,PIN\na,b,c":                  "which plugins see, and not as password",
		"name,groups,priority\na,b,x":             "and not as may_request_priority",
		"id,password,r\u043ele\na,b,c":            `"r\u043ele" has a character that only looks like a plain one`,
		"id,password\nengine\u20131,b":            `row 2, column A (id): "engine\u20131" has a character that only looks`,
		"id,password\nｅ１,b":                       "only looks like",
		"id,password\na,hunter2\u200b":            "row 2, column B (password): the value has an invisible character",
		"id,password\na,hunter2\xe4":              "the accents here are a guess",
		"id,password\na,N/A":                      "the value looks like a placeholder",
		"id,password\na,#REF!":                    "the value looks like a spreadsheet's error",
		"id,password\n1-Mar,b":                    "made a date of it",
		"id,agency\na,MÃ¼ller":                    "the wrong encoding",
		"id,agency\na,'fire'\nb,'ems'\nc,‘air’":   `row 2, column B (agency): the quotation marks in "'fire'" are read as part of it; remove them (2 more like it)`,
		"id,password\n#engine1,b":                 `row 2: the row looks commented out, but is read as the user "#engine1"`,
		"agency,id,password\n//fire,a,b":          "looks commented out",
		"id,password,Active\na,b,x\nc,d,":         `row 3, column C (active): "" here does not switch "c" off`,
		"id,password,Is disabled?\na,b,TRUE":      `does not switch "a" off`,
		"id,password,left\na,b,2025-01-31":        `does not switch "a" off`,
		"id,password,Duty status\na,b,Retired":    `"Retired" here does not switch "a" off`,
		"id,password,may_use_iops\na,b,x\nc,d,\n": "an empty cell under may_use_iops means yes, and there are 1",
	} {
		got := strings.Join(mustRead(t, text).Warnings(), "\n")
		if !strings.Contains(got, want) || strings.Contains(got, "hunter2") {
			t.Errorf("%q\n got %s\nwant %s", text, got, want)
		}
	}
}

func TestWrittenUsersStayTextAndComeBackWhole(t *testing.T) {
	r := mustRead(t, clean+`=1+1,-2,@fire,,a b,,,"'quoted"", +1",#x`+"\n#7,'\n")
	r.Users[1].Handset = mustRead(t, "id,handset.address,handset.floor_priority,handset.ask_to_answer\na,10.0.0.1,0,no").Users[0].Handset
	file, err := Write(r.Users) // which reads it back, and compares
	const want = "\ufeffiopsgw visitors (format 1)\r\n" +
		"id,password,agency,mcptt_id,groups,may_use_iops,may_request_priority,handset.address,handset.floor_priority,handset.ask_to_answer,attributes.covert,attributes.home_station\r\n" +
		"'007,s3cret,Bergführer,sip:007@x,sip:a@x sip:b@x;p=1,yes,yes,,,,true,Île €\r\n" +
		"medic2,'0042,ems,sip:medic2@x,,no,no,'10.0.0.1,'0,no,,\r\n" +
		`'=1+1,'-2,'@fire,,a b,yes,no,,,,'#x,"''quoted"", +1"` + "\r\n" +
		"'#7,'',,,,yes,no,,,,,\r\n"
	if string(file) != want || err != nil {
		t.Errorf("%v\n%s", err, file)
	}
	if _, err := Write(mustRead(t, `id,password`+"\n"+`a,="b "`).Users); err == nil {
		t.Error("a password lost its space")
	}
	if _, faults := Read([]byte(strings.Replace(want, "format 1", "format 2", 1))); !strings.Contains(fmt.Sprint(faults), "a later release") {
		t.Errorf("format 2 gives %v", faults)
	}
}
