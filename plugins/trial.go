package plugins

import (
	"fmt"
	"time"

	"github.com/google/uuid"

	"example.com/iopsgw/sdk/mc"
)

// try puts an everyday request to each hook. Any verdict will do, but not a failure.
func (m *Module) try() error {
	now := time.Now()
	user := User{ID: "trial1", ServiceID: "sip:trial1@iops.invalid", Agency: "trial"}
	other := User{ID: "trial2", ServiceID: "sip:trial2@iops.invalid", Agency: "trial"}
	group := Group{ID: "sip:trial@iops.invalid", Service: mc.MCData}
	site := Site{Users: 2}
	for hook, request := range [hookCount]Request{
		PriorityHook:  {Priority: &PriorityRequest{User: user, Site: site, Service: mc.MCPTT, Builtin: mc.High}},
		SubscribeHook: {Subscribe: &SubscribeRequest{Subscriber: user, Site: site, Service: mc.MCPTT, User: other}},
		ContentHook: {Content: &ContentRequest{
			Sender: user, Site: site, Group: group, ConversationID: uuid.UUID{15: 1}, MessageID: uuid.UUID{15: 2},
			Payloads: []Payload{{TextPayload, Bytes("trial")}}, Recipients: []User{other}, Size: 100,
		}},
		FormatHook: {Format: &FormatRequest{
			Recipient: user, ID: "trial", PLMN: "00101", Server: "sip:iops@iops.invalid",
			Location: Location{Lat: 1, Lon: 1, Time: now, Accuracy: 10},
			Groups:   []mc.GroupID{group.ID}, Users: []mc.ServiceID{other.ServiceID},
		}},
	} {
		if outcome, _ := m.Call(request); outcome.Verdict == Failed {
			return fmt.Errorf("its %s hook failed on a trial request: %s", Hook(hook), outcome.Reason)
		}
	}
	return nil
}
