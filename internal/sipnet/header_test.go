package sipnet

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"
)

// The pairs are the examples of RFC 3261 19.1.4.
func TestSameURI(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"sip:%61lice@atlanta.com;transport=TCP", "sip:alice@AtLanTa.CoM;Transport=tcp"}:                                           true,
		{"sip:carol@chicago.com;newparam=5", "sip:carol@chicago.com;security=on"}:                                                  true,
		{"sip:alice@atlanta.com?subject=project%20x&priority=urgent", "sip:alice@atlanta.com?priority=urgent&subject=project%20x"}: true,
		{"SIP:ALICE@AtLanTa.CoM;Transport=udp", "sip:alice@AtLanTa.CoM;Transport=UDP"}:                                             false,
		{"sip:bob@biloxi.com", "sip:bob@biloxi.com:5060"}:                                                                          false,
		{"sip:bob@biloxi.com", "sip:bob@biloxi.com;transport=udp"}:                                                                 false,
		{"sip:carol@chicago.com", "sip:carol@chicago.com?Subject=next%20meeting"}:                                                  false,
		{"sip:carol@chicago.com;security=on", "sip:carol@chicago.com;security=off"}:                                                false,
	} {
		var a, b sip.Uri
		if sip.ParseUri(pair[0], &a) != nil || sip.ParseUri(pair[1], &b) != nil || SameURI(a, b) != want || SameURI(b, a) != want {
			t.Errorf("%q: want %v", pair, want)
		}
	}
}

// Whatever a quoted string holds, it splits neither a list nor parameters. Other text is read without a panic.
func via(lines ...string) Message {
	m := sip.NewResponse(sip.StatusOK, "")
	for _, line := range lines {
		m.AppendHeader(sip.NewHeader("via", line))
	}
	return m
}

func FuzzHeader(f *testing.F) {
	f.Add(`"A, b" <sip:a@x;lr?h=1>;tag=1, sips:[::1]:5061 ; expires = 0`)
	f.Add(`SIP/2.0/UDP h;rport;branch="\`)
	f.Fuzz(func(t *testing.T, text string) {
		with := func(contact string) Message {
			m := sip.NewResponse(sip.StatusOK, "")
			m.AppendHeader(sip.NewHeader("contact", contact))
			return m
		}
		contacts, _ := Contacts(with(text))
		for _, c := range contacts {
			SameURI(c.URI, contacts[0].URI)
		}
		if top := "SIP/2.0/UDP proxy"; SecondVia(via(top+","+text)) != SecondVia(via(top, text)) {
			t.Error("the second Via depends on the line that it is on")
		}
		appendWithSource(nil, text, netip.MustParseAddrPort("127.0.0.1:9"))

		quoted := `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(text) + `"`
		items := List(with(quoted+" <sip:a@x;tag=0>;note="+quoted+" ; Tag = 1 , <sip:b@x>"), "Contact")
		if tag, _ := Param(items[0], "tag"); len(items) != 2 || tag != "1" {
			t.Errorf("items %q, tag %q", items, tag)
		}
	})
}
