package signalling

import (
	"testing"
	"testing/synctest"
	"time"

	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/mc"
)

func TestAnEmergencyGoesFirstWithoutARegistrationButAFloodOfThemDoesNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &Server{registrar: newRegistrar(nil, func(mc.UserID, discovery.Cause) {}), admission: newAdmission(NewPresences())}
		s.access.Store(&Access{Directory: dt.New(1)})
		urgent := func(body string) bool {
			return router{Server: s}.Urgent(sipnet.Peer{Transport: sipnet.UDP}, []byte("MESSAGE sip:x SIP/2.0\r\n\r\n"+body))
		}
		if urgent(`<discovery-request priority="true"/>`) {
			t.Error("a stranger's discovery goes first")
		}
		for range 2 {
			first := 0
			for range 3 * strangersEachSecond {
				if urgent("<emergency-request/>") {
					first++
				}
			}
			if first != strangersEachSecond {
				t.Errorf("%d emergencies go first", first)
			}
			time.Sleep(time.Minute)
		}
	})
}
