package journal

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/eventlog"
	"example.com/iopsgw/internal/rotate"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

// Bounds: events in memory, the audit log's files, and the bytes of an event's detail and names.
const (
	incidentEvents = 32_768
	auditEvents    = 4096
	auditFileSize  = 4 << 20
	auditFiles     = 4
	maxDetail      = 2000
	maxName        = 255
)

// Metadata is something that may be logged or left out (TS 23.180 table A.5-1).
// Emergencies and changes of policy are always logged.
type Metadata string

// The choices.
const (
	Presence     Metadata = "presence"
	Addresses    Metadata = "addresses"
	GroupCalls   Metadata = "group_calls"
	PrivateCalls Metadata = "private_calls"
	Talkers      Metadata = "talkers"
)

// UnmarshalText accepts one of the choices.
func (m *Metadata) UnmarshalText(text []byte) error {
	known := []Metadata{Presence, Addresses, GroupCalls, PrivateCalls, Talkers}
	if *m = Metadata(text); !slices.Contains(known, *m) {
		return fmt.Errorf("unknown metadata %.40q; %s", text, conf.Hint(*m, known))
	}
	return nil
}

// Options are the config's admin.journal.
type Options struct {
	Metadata []Metadata `koanf:"metadata" default:"presence, addresses, group_calls, private_calls, talkers"`
	FileMiB  uint16     `koanf:"file_mib" default:"16"`
	Files    uint8      `koanf:"files" default:"8"`
}

// Journal turns what happens at the site into events. It is a site.Observer.
type Journal struct {
	Incident *Log // every event
	Audit    *Log // the audited kinds, apart, so that traffic cannot push them out

	metadata []Metadata

	// The site's lock guards these, since only the observer's methods use them.
	users map[mc.ServiceID]person  // who has each MCPTT ID that has been discovered
	calls map[calls.Key]calls.Call // as last recorded
}

type person struct {
	user   mc.UserID
	agency mc.Agency
}

// New returns a journal that is kept in stateDir or, with none, in memory.
func New(stateDir string, o Options) *Journal {
	file := func(name string, size int64, keep int) rotate.File {
		if stateDir == "" {
			return rotate.File{}
		}
		return rotate.File{Path: filepath.Join(stateDir, name), Size: size, Keep: keep, Sync: true}
	}
	return &Journal{
		Incident: Open(incidentEvents, file(eventlog.JournalFile, int64(o.FileMiB)<<20, int(o.Files))),
		Audit:    Open(auditEvents, file(eventlog.AuditFile, auditFileSize, auditFiles)),
		metadata: o.Metadata, users: map[mc.ServiceID]person{}, calls: map[calls.Key]calls.Call{},
	}
}

// Add records an event. A nil journal records nothing.
func (j *Journal) Add(e api.Event) {
	if j == nil {
		return
	}
	e.Detail = shorten(e.Detail, maxDetail)
	if j.Incident.Add(e); e.Kind.Audited() {
		j.Audit.Add(e)
	}
}

// Request puts an action in the audit log before it is carried out, and waits for the disk unless that is slow.
// A power cut can then lose the action's outcome, but cannot leave a change that has no line.
func (j *Journal) Request(e api.Event) error {
	e.Time, e.Kind = time.Now(), api.ActionRequested
	e.User, e.Plugin, e.Detail = shorten(e.User, maxName), shorten(e.Plugin, maxName), shorten(e.Detail, maxDetail) // nothing has checked them yet
	j.Audit.Add(e)
	return j.Audit.Flush()
}

func shorten[S ~string](text S, size int) S {
	if len(text) <= size {
		return text
	}
	return S(strings.ToValidUTF8(string(text[:size]), "") + "...")
}

// Reload records a reload of the config, or why it was refused.
func (j *Journal) Reload(refused error) {
	e := api.Event{Time: time.Now(), Kind: api.ConfigReloaded}
	if refused != nil {
		e.Kind, e.Detail = api.ConfigRefused, refused.Error()
	}
	j.Add(e)
}

// PluginFile records what became of a plugin's file.
func (j *Journal) PluginFile(f plugins.FileEvent) {
	e := api.Event{Time: time.Now(), Kind: api.PluginLoaded, Plugin: f.Plugin, Hash: f.Hash}
	var details []string
	if f.Shadow {
		details = append(details, "as a shadow")
	}
	if f.Version != 0 {
		details = append(details, fmt.Sprint("version ", f.Version))
	}
	if f.Refused != nil {
		e.Kind, details = api.PluginRefused, append(details, f.Refused.Error())
	}
	e.Detail = strings.Join(details, ": ")
	j.Add(e)
}

// Run writes events out until ctx ends.
func (j *Journal) Run(ctx context.Context) {
	var running sync.WaitGroup
	running.Go(func() { j.Audit.Run(ctx) })
	j.Incident.Run(ctx)
	running.Wait()
}

// Problems says what the operator should know of the files.
func (j *Journal) Problems() (all []string) {
	if err := j.Audit.Problem(); err != nil {
		all = append(all, fmt.Sprint("the audit log cannot be written: ", err))
	}
	if err := j.Incident.Problem(); err != nil {
		all = append(all, fmt.Sprint("the journal cannot be written, so export it before a restart: ", err))
	}
	return all
}

// Flush writes what is not on disk yet, however long that takes.
func (j *Journal) Flush() error { return errors.Join(j.Audit.writeOut(), j.Incident.writeOut()) }

// Stop records that the gateway has stopped, and writes everything out. Run must have returned.
func (j *Journal) Stop(log *slog.Logger) {
	j.Add(api.Event{Time: time.Now(), Kind: api.GatewayStopped})
	if err := j.Flush(); err != nil {
		log.Error("the end of the journal was not written", "reason", err)
	}
}

func (j *Journal) logs(m Metadata) bool { return slices.Contains(j.metadata, m) }

// Presence implements site.Observer.
func (j *Journal) Presence(now time.Time, c discovery.Change) {
	p, kind := c.New, api.Discovered
	switch {
	case p == nil:
		p, kind = c.Old, api.NotDiscovered
	case c.Old == nil || c.Old.Addr.Addr() != p.Addr.Addr():
	case c.Old.Class != p.Class:
		kind = api.PriorityChanged
	default:
		kind = ""
	}
	if p.Service == mc.MCPTT {
		j.users[p.ID] = person{p.User.ID, p.User.Agency}
	}
	if kind == "" || !j.logs(Presence) {
		return
	}
	e := api.Event{Time: now, Kind: kind, User: p.User.ID, Agency: p.User.Agency, Service: p.Service, Detail: string(c.Cause)}
	if kind == api.PriorityChanged {
		e.Class = new(p.Class)
	} else if j.logs(Addresses) {
		e.Address = p.Addr.Addr()
	}
	j.Add(e)
}

// Call implements site.Observer. One change may stand for several, so each difference is looked for.
func (j *Journal) Call(now time.Time, change calls.Change) {
	c := change.Call
	before, known := j.calls[c.Key]
	if known && (before.ID != c.ID || before.Originator != c.Originator) { // another call has replaced it
		j.endCall(now, before)
		known = false
	}
	switch {
	case !known:
		before = calls.Call{}
		j.addCall(now, api.CallStarted, c, c.Originator)
	case before.Type != c.Type:
		j.addCall(now, api.CallChanged, c, c.Changer)
	}
	if was, is := byPolicy(before), byPolicy(c); is && !was {
		j.addCall(now, api.EmergencyStarted, c, c.Changer)
	} else if was && !is {
		j.addCall(now, api.EmergencyEnded, c, c.Changer)
	}
	if before.Talker != c.Talker {
		j.addTalk(now, api.TalkEnded, c, before.Talker)
		j.addTalk(now, api.TalkStarted, c, c.Talker)
	}
	if j.calls[c.Key] = c; change.Ended {
		j.endCall(now, c)
	}
}

// Emergency reports whether a call is one: because its users say so, or because the policy does.
func Emergency(c calls.Call) bool { return c.Type.Emergency() || c.Class == mc.Emergency }

// byPolicy reports whether a call is an emergency that nobody has raised, and so has no record.
func byPolicy(c calls.Call) bool { return !c.Type.Emergency() && c.Class == mc.Emergency }

// Emergency implements site.EmergencyObserver.
func (j *Journal) Emergency(now time.Time, c emergency.Change) {
	r := c.New
	e := api.Event{Time: now, User: r.User, Agency: r.Agency, Group: r.Group, Class: new(mc.Emergency)}
	switch {
	case c.Restored:
		return
	case c.Raised():
		if e.Kind = api.EmergencyStarted; c.Old.Open() {
			e.Detail = "pressed again"
		} else if r.Location != nil && j.logs(Addresses) {
			e.Detail = fmt.Sprintf("at %.5f,%.5f", r.Location.Lat, r.Location.Lon)
		}
	case c.Acknowledged():
		e.Kind, e.Actor = api.EmergencyAcknowledged, r.Acknowledged.By()
	case c.Ended():
		e.Kind, e.Actor, e.Detail = api.EmergencyEnded, r.Cleared.By(), r.Cleared.Reason
	default:
		return
	}
	call := calls.Call{Type: monp.EmergencyGroupCall}
	if r.Group == "" {
		place := r.Place()
		call.Type, e.Parties = monp.EmergencyPrivateCall, []mc.UserID{j.user(place.A).User, j.user(place.B).User}
	}
	if known, ok := j.calls[r.Place()]; ok {
		e.CallID = new(known.ID)
	}
	e.CallType = CallType(call)
	j.Add(e)
}

func (j *Journal) endCall(now time.Time, c calls.Call) {
	delete(j.calls, c.Key)
	j.addTalk(now, api.TalkEnded, c, c.Talker)
	if byPolicy(c) {
		j.addCall(now, api.EmergencyEnded, c, "")
	}
	j.addCall(now, api.CallEnded, c, "")
}

func (j *Journal) addTalk(now time.Time, kind api.Kind, c calls.Call, talker mc.ServiceID) {
	if talker != "" && j.logs(Talkers) {
		j.addCall(now, kind, c, talker)
	}
}

func (j *Journal) addCall(now time.Time, kind api.Kind, c calls.Call, by mc.ServiceID) {
	e, choice := j.user(by), GroupCalls
	if c.Group == "" {
		choice, e.Parties = PrivateCalls, []mc.UserID{j.user(c.A).User, j.user(c.B).User}
	}
	if j.logs(choice) || kind == api.EmergencyStarted || kind == api.EmergencyEnded {
		e.Time, e.Kind, e.Group, e.CallID, e.CallType, e.Class = now, kind, c.Group, new(c.ID), CallType(c), new(c.Class)
		j.Add(e)
	}
}

// user starts an event about someone. One who was only heard of goes by their MCPTT ID.
func (j *Journal) user(id mc.ServiceID) api.Event {
	if p, known := j.users[id]; known {
		return api.Event{User: p.user, Agency: p.agency}
	}
	return api.Event{User: mc.UserID(id)}
}

// CallType returns the name that the API and the journal give to a call's type.
func CallType(c calls.Call) api.CallType { return api.CallType(plugins.CallType(c.Type).String()) }
