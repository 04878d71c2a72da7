package plugins

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"

	"example.com/iopsgw/plugins/internal/table"
	"example.com/iopsgw/sdk/mc"
)

// try puts an everyday request to each hook. Any verdict will do, but not a failure.
func (m *Module) try() error {
	if err := m.tryAs("trial1"); err != nil {
		return err
	}
	return m.tryRows()
}

// tryRows asks about the users that the tables may list, so that a row which the plugin cannot read is found before it is needed.
func (m *Module) tryRows() error {
	for _, name := range slices.Sorted(maps.Keys(m.data)) {
		for _, key := range m.data[name].Sample() {
			if err := m.tryAs(mc.UserID(key)); err != nil {
				return fmt.Errorf("table %s, at %.60q: %w", name, key, err)
			}
		}
	}
	return nil
}

// TryTable returns the failure of a plugin's serving module on the rows of CSV that is to replace one of its tables.
// It compiles nothing. Faults of the CSV itself are left for InstallTable to report.
func (h *Host) TryTable(plugin, name string, csv []byte) error {
	set := h.acquire()
	defer set.release()
	rows, _ := table.Parse(csv)
	for _, p := range set.plugins {
		if p.spec.Name == plugin && p.live.data[name] != nil && rows != nil {
			data := maps.Clone(p.live.data)
			data[name] = rows
			return p.live.module.tryData(p.live.source.config, data)
		}
	}
	return nil
}

// tryData is tryRows for tables that a serving module is about to be given. It uses a copy, which shares only the compiled code.
func (m *Module) tryData(config []byte, data tables) error {
	scratch := &Module{program: m.program, limits: m.limits}
	for hook := range Hook(hookCount) {
		if m.has(hook) {
			scratch.runners[hook] = &hookRunner{}
		}
	}
	defer scratch.stop()
	if err := scratch.Reset(config); err != nil {
		return err
	}
	scratch.data = data
	return scratch.tryRows()
}

func (m *Module) tryAs(id mc.UserID) error {
	now := time.Now()
	user := User{ID: id, ServiceID: "sip:trial1@iops.invalid", Agency: "trial"}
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
