package webradio

import (
	"path/filepath"
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
)

func TestAVisitorsPhoneStaysSignedInWhenTheSiteMoves(t *testing.T) {
	t.Parallel()
	anyPorts := []string{"IOPSGW_LOG_FORMAT=json", "IOPSGW_SIP_LISTEN=127.0.0.1:0", "IOPSGW_MEDIA_LISTEN=127.0.0.1:0", "IOPSGW_ADMIN_LISTEN=127.0.0.1:0", "IOPSGW_RADIO_LISTEN=127.0.0.1:0"}
	g := e2e.NewGateway(t)
	g.Shell("iopsgw init", true)
	g.Start(anyPorts...)
	old := siteOf(g)
	old.API().Want("POST /visitors", "Call sign,Talkgroups\ncounty7,fire\ncounty8,fire", 200)
	p, unused := old.signedIn("county7"), old.invite("county8")
	old.Shell("iopsgw backup site.zip", true)
	old.Stop()

	g = e2e.NewGateway(t)
	if said := g.Shell("iopsgw restore "+filepath.Join(old.Dir, "site.zip")+" .", true); strings.Contains(said, "is now") {
		t.Errorf("a path was changed:\n%s", said)
	}
	g.Shell("ls . | tr '\\n' ' '", true, "ca.crt ca.key roster.csv site.yaml state")
	g.Start(anyPorts...)
	moved := siteOf(g)
	p.Origin = moved.origin // the phone still trusts only the old machine's authority
	p.switchOn()
	_, err := moved.newPhone().SignIn(e2e.Context(t), unused.Code)
	e2e.Must(t, err)
}
