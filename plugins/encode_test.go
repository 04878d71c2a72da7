package plugins

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

// ints spells the int fields tag, value, tag, value... of a vector.
func ints(pairs ...string) (s string) {
	for i := 0; i < len(pairs); i += 2 {
		s += " " + pairs[i] + "080000 " + pairs[i+1] + "00000000000000 "
	}
	return s
}

func at(ms int64) time.Time { return time.UnixMilli(ms).UTC() }

// vectors set every field. Their bytes follow docs/plugins/abi.md, not the encoder.
var vectors = []struct {
	request Request
	hex     string
}{
	{
		Request{Priority: &PriorityRequest{Time: at(1), User: engine1}},
		"01080000 0100000000000000 02130000 01070000 656e67696e6531 03040000 66697265",
	},
	{
		Request{Priority: &PriorityRequest{
			Time: at(1),
			User: User{"a", "b", "c", Attributes{"y": "2", "x": "", "": ""}, mc.Emergency, true},
			Site: Site{5, 6, 7, 8}, Service: mc.MCPTT, Trigger: CallChange, Review: true, Builtin: mc.High, CallType: ImminentPerilGroupCall,
			Group: Group{"g", mc.MCData, Attributes{"k": "v"}}, Peer: User{ID: "p"},
		}},
		ints("01", "01") +
			"02420000 0101000061 0201000062 0301000063 04000000 04050000 0101000078 040a0000 0101000079 0201000032" + ints("05", "02", "06", "01") +
			"03300000" + ints("01", "05", "02", "06", "03", "07", "04", "08") +
			ints("04", "01", "05", "01", "06", "01", "07", "01", "08", "04") +
			"091f0000 0101000067" + ints("02", "02") + "030a0000 010100006b 0201000076  0a050000 0101000070",
	},
	{
		Request{Subscribe: &SubscribeRequest{at(2), User{ID: "a"}, Site{Users: 9}, mc.MCData, true, User{ID: "b"}, Group{ID: "g"}}},
		ints("01", "02") + "02050000 0101000061 030c0000" + ints("01", "09", "04", "02", "05", "01") + "06050000 0101000062 07050000 0101000067",
	},
	{
		Request{Content: &ContentRequest{
			at(3), User{ID: "a"}, Site{Calls: 1}, Group{ID: "g"}, uuid.UUID{1}, uuid.UUID{2}, uuid.UUID{15: 3}, 200, "", ReadDisposition, true,
			[]Payload{{TextPayload, Bytes("hi")}, {}, {77, Bytes{0, 255}}}, []User{medic1, patrol1}, 99,
		}},
		ints("01", "03") + "02050000 0101000061 030c0000" + ints("02", "01") + "04050000 0101000067" +
			"05100000 01000000000000000000000000000000 06100000 02000000000000000000000000000000 07100000 00000000000000000000000000000003" +
			ints("08", "c8", "09", "02", "0a", "01") +
			"0b120000" + ints("01", "01") + "02020000 6869 0b000000 0b120000" + ints("01", "4d") + "02020000 00ff" + ints("0c", "02", "0d", "63"),
	},
	{
		Request{Format: &FormatRequest{
			at(4), User{ID: "a"}, SiteReport, "n", "p", "s", Location{1, -2, 0.5, at(5), 4},
			[]string{"c", ""}, []string{"b"}, []mc.GroupID{"g"}, []mc.ServiceID{"u"}, at(6), at(7), []EmergencyPeriod{{"u", "g", at(8), at(9)}},
		}},
		ints("01", "04") + "02050000 0101000061" + ints("03", "02") + "040100006e 0501000070 0601000073" +
			"073c0000 01080000 000000000000f03f 02080000 00000000000000c0 03080000 000000000000e03f" + ints("04", "05") + "05080000 0000000000001040" +
			"0801000063 08000000 0901000062 0a01000067 0b01000075" + ints("0c", "06", "0d", "07") +
			"0e220000 0101000075 0201000067" + ints("03", "08", "04", "09"),
	},
}

func TestRequestBytes(t *testing.T) {
	for _, v := range vectors {
		var q question
		check(t, q.set(v.request))
		equal(t, q.request.Bytes, testenv.Hex(t, v.hex))
	}
}

// A request goes through the log in memory, a line of JSON, and the YAML loader that reads test cases.
func TestRequestsSurviveTheLog(t *testing.T) {
	for _, v := range vectors {
		var q question
		check(t, q.set(v.request))
		h := newHost(Options{DecisionLog: LogOptions{Payloads: true}})
		h.log.add("p", "hash", &q, &Outcome{}, nil)
		equal(t, must(parseRecord(must(json.Marshal(h.Recent(1)[0])))).Request, v.request)

		var fromYAML Request
		must(conf.Parse("case", must(json.Marshal(v.request)), &fromYAML))
		equal(t, fromYAML, v.request)
	}
}

func TestRecipientBytes(t *testing.T) {
	outcome, _ := load(t, rules(t, "content=echo"), Spec{}).Call(Request{Content: &ContentRequest{Recipients: []User{{ID: "a"}, {Agency: "b"}}}})
	equal(t, outcome.Payloads[1:], []Payload{{BinaryPayload, testenv.Hex(t, "0101000061")}, {BinaryPayload, testenv.Hex(t, "0301000062")}})
}

func TestConfigBytes(t *testing.T) {
	config := `{"b": [null, false, 0, -1, 0.5, 1e2, "", []], "a": {"": {}}}`
	m := load(t, rules(t, "configure=keep_config", "format=format_config"), Spec{Config: []byte(config)})
	outcome, _ := m.Call(requestFor("format"))
	equal(t, outcome.Body, testenv.Hex(t, "01620000 0501000061 07080000 05000000 07000000 0501000062 06480000 01000000"+
		ints("02", "00", "03", "00")+"03080000 ffffffffffffffff 04080000 000000000000e03f"+ints("03", "64")+"05000000 06000000"))

	for config, cause := range map[string]string{
		`[1]`:           "must be a map",
		`{"a": 1} x`:    "must be a map",
		`{"a": 1e9999}`: "out of range",
		`{"a":` + strings.Repeat("[", 40) + strings.Repeat("]", 40) + `}`: "32 deep",
		`{"a":"` + strings.Repeat("a", 1<<20) + `"}`:                      "over the limit",
	} {
		contains(t, m.Reset([]byte(config)), cause)
	}
}

func TestBytesAsText(t *testing.T) {
	for text, b := range map[string]Bytes{"água\n": Bytes("água\n"), "hex:00ff": {0, 255}, "hex:6865783a": Bytes("hex:")} {
		equal(t, string(must(b.MarshalText())), text)
		var back Bytes
		check(t, back.UnmarshalText([]byte(text)))
		equal(t, back, b)
	}
}

// Whatever can be read from a log can be put to a plugin, and logged again.
func FuzzReadLog(f *testing.F) {
	for _, v := range vectors {
		f.Add(must(json.Marshal(Record{Version: recordVersion, Request: v.request})))
	}
	f.Fuzz(func(t *testing.T, log []byte) {
		for r, err := range ReadLog(bytes.NewReader(log)) {
			if err != nil {
				continue
			}
			var q question
			check(t, q.set(r.Request))
			h := newHost(Options{})
			h.log.add(r.Plugin, r.Hash, &q, &r.Outcome, r.Live)
			again := h.Recent(2)
			if len(again) != 1 || again[0].Plugin != r.Plugin || again[0].Verdict != r.Verdict || again[0].Reason != r.Reason {
				t.Fatalf("%+v came back as %+v", r, again)
			}
		}
	})
}
