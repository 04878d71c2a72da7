package usage

import (
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/internal/wire/tmgi"
)

var bearer = tmgi.TMGI{0, 0, 1, 0, 0xf1, 0x10}

const (
	multipartType = "multipart/mixed;boundary=mbms"
	open          = `<mcptt-mbms-usage-info xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0">`
	usagePart     = "--mbms\r\nContent-Type: application/vnd.3gpp.mcptt-mbms-usage-info+xml\r\n\r\n" + open
	infoPart      = "</mcptt-mbms-usage-info>\r\n--mbms\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n" +
		`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><mcptt-request-uri><mcpttURI>sip:a@x</mcpttURI></mcptt-request-uri></mcptt-Params></mcpttinfo>` + "\r\n"

	announced = usagePart + "<announcement><TMGI>00000100F110</TMGI><QCI>65</QCI><frequency>9360</frequency><mbms-service-areas>" +
		"<mbms-service-area-id>0102</mbms-service-area-id></mbms-service-areas><GPMS>2</GPMS></announcement><version>1</version>" + infoPart +
		"--mbms\r\nContent-Type: application/sdp\r\nContent-Disposition: render\r\n\r\nv=0\r\no=- 0 0 IN IP4 0.0.0.0\r\ns=-\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\n" +
		"m=audio 9 RTP/AVP 0\r\nm=application 5080 udp MCPTT\r\nc=IN IP4 239.20.0.1\r\n\r\n--mbms--\r\n"
	cancelled = usagePart + "<announcement><TMGI>00000100F110</TMGI></announcement><version>1</version>" + infoPart + "--mbms--\r\n"
	lost      = usagePart + "<mbms-listening-status><mbms-listening-status>not-listening</mbms-listening-status><general-purpose>true</general-purpose>" +
		`<TMGI>00000100F110</TMGI></mbms-listening-status><version>1</version><anyExt><missed-ms xmlns="urn:iopsgw:1">1750</missed-ms></anyExt>` + infoPart + "--mbms--\r\n"
)

func TestAnnouncements(t *testing.T) {
	up := Announcement{bearer, 65, 9360, []uint16{258}, netip.MustParseAddrPort("239.20.0.1:5080")}
	six := up
	six.Address = netip.MustParseAddrPort("[ff15::20]:5080")
	for text, want := range map[string]Announcement{
		announced: up, cancelled: {TMGI: bearer},
		strings.NewReplacer("IP4 0.0.0.0", "IP6 ::", "IP4 239.20.0.1", "IP6 ff15::20").Replace(announced): six,
	} {
		if contentType, body := want.Marshal("sip:a@x"); contentType != multipartType || string(body) != text {
			t.Errorf("wrote %s\n%s", contentType, body)
		}
		if got, err := ParseAnnouncements(multipartType, []byte(text)); err != nil || !reflect.DeepEqual(got, []Announcement{want}) {
			t.Errorf("read %+v, %v", got, err)
		}
	}
	for want, edit := range map[string][2]string{
		"GPMS names m-line 3":  {"<GPMS>2", "<GPMS>3"},
		"no multicast address": {"239.20.0.1", "192.0.2.1"},
		"service area":         {"0102", "10000"},
		"bad multipart body":   {"--mbms--\r\n", ""},
		"root element":         {"MbmsUsage", "Other"},
	} {
		if _, err := ParseAnnouncements(multipartType, []byte(strings.Replace(announced, edit[0], edit[1], 1))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", want, err)
		}
	}
}

func lone(status string) []byte {
	return []byte(open + "<mbms-listening-status>" + status + "</mbms-listening-status></mcptt-mbms-usage-info>")
}

func TestReports(t *testing.T) {
	want := Report{TMGIs: []tmgi.TMGI{bearer}, Missed: 1750 * time.Millisecond}
	if _, body := want.Marshal("sip:a@x"); string(body) != lost {
		t.Errorf("wrote\n%s", body)
	}
	if got, err := ParseReport(multipartType, []byte(lost)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v, %v", got, err)
	}

	const state = "<mbms-listening-status> listening </mbms-listening-status>"
	for _, rest := range []string{
		"<TMGI>00000100f110</TMGI>", "<general-purpose>1</general-purpose><TGMI>00000100F110</TGMI>", "<session-id>sip:g@x</session-id><TMGI>\n00000100F110\n</TMGI>",
	} {
		if got, err := ParseReport(ContentType, lone(state+rest)); err != nil || !got.Listening || got.TMGIs[0] != bearer {
			t.Errorf("%s: %+v, %v", rest, got, err)
		}
	}
	for status, want := range map[string]string{"": "not listening or not-listening", state: "1 to 64 TMGIs", state + "<TMGI>1</TMGI>": "not a TMGI", "<": "bad usage info"} {
		if _, err := ParseReport(ContentType, lone(status)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", status, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range []string{announced, cancelled, lost} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		all, _ := ParseAnnouncements(multipartType, b)
		for _, a := range all {
			if again, err := ParseAnnouncements(a.Marshal("sip:a@x")); err != nil || !reflect.DeepEqual(again, []Announcement{a}) {
				t.Errorf("%+v became %+v: %v", a, again, err)
			}
		}
		if r, err := ParseReport(multipartType, b); err == nil {
			r.Missed = min(r.Missed, time.Hour)
			if again, err := ParseReport(r.Marshal("sip:a@x")); err != nil || !reflect.DeepEqual(again, r) {
				t.Errorf("%+v became %+v: %v", r, again, err)
			}
		}
	})
}
