// Package primary is the primary MC service server's side of MC IOPS notification (TS 23.180 10.7).
// It joins SIP, the directory, the plugins and the store to the state machine in package nearby.
//
// A request only changes the table. One goroutine takes the pending notifications from it, a batch at a time, and
// filters, formats and sends with no lock held. So a report costs its sender nothing for each user told.
//
// Users register, and then send MESSAGEs: location-info (TS 24.379 annex F.3), or the iops-notification and site-report of
// docs/iopsgw.xsd. A refusal names its cause in Warning:
//
//   - 400: no plmn, server, lat, lon or time; a time over 5 minutes ahead; over 500 users, 128 groups, 32 cells or 16 bands.
//   - 403: not registered, not authorised, or someone else's id.
//   - 480: 256 systems are active, or this user opened 16 of them.
//
// A notification's key names the system, so that a handset can drop a repeat. At most 2,000 go out a second. One that fails
// is tried again after 1 s, doubling to 5 minutes. After 415 it has the standard format. After 413, 513 or no answer its
// lists are cut to fit 1,300 bytes, and they are always cut to 60 KiB; omitted counts what is missing. A broadcast datagram
// holds "Content-Type: TYPE", two CRLFs and the body.
package primary

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/primary/nearby"
	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/throttle"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/internal/wire/location"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

// Settings are the config's primary section.
type Settings struct {
	nearby.Rules `koanf:",squash"`
	Bearers      []Bearer `koanf:"bearers"`
}

// Policy is the plugins.
type Policy interface {
	Has(plugins.Hook) bool
	Subscribe(*plugins.SubscribeRequest) plugins.Decision
	Format(*plugins.FormatRequest) plugins.FormatDecision
}

// Options are a server's parts.
type Options struct {
	Settings  Settings
	Directory *directory.Directory
	Policy    Policy
	Store     *store.Store // may be nil
	Logger    *slog.Logger
}

// Server is safe for concurrent use.
type Server struct {
	directory atomic.Pointer[directory.Directory]
	policy    Policy
	persister persister
	archive   *archive
	bearers   []Bearer
	log       *slog.Logger // throttled

	sending, broadcasting *due.Alarm
	inFlight              atomic.Int64
	nextBatch             time.Time                // when the next batch may go; it belongs to send
	repeats               map[nearby.Key]time.Time // of each broadcast; it belongs to broadcast

	mu    sync.Mutex // taken under the registrar's lock, so never held while sip is called
	table *nearby.Table
}

// New returns a server that knows of no system. Call Restore, and then Run.
func New(o Options) *Server {
	s := &Server{
		policy: o.Policy, persister: newPersister(o.Store, o.Logger), archive: newArchive(o.Store), bearers: o.Settings.Bearers,
		log: throttle.Logger(o.Logger), sending: due.NewAlarm(), broadcasting: due.NewAlarm(),
	}
	s.directory.Store(o.Directory)
	s.table = nearby.NewTable(o.Settings.Rules, s.persister, func() nearby.Key { return nearby.Key(sipnet.Token()) })
	return s
}

// Routes returns the requests that the server takes.
func (s *Server) Routes() signalling.Routes {
	return signalling.Routes{Messages: map[string]signalling.Handler{body.ContentType: s.message, location.ContentType: s.locate, location.Multipart: s.locate}}
}

// Restore brings back what was stored, of the users who are still registered. Call it before Run.
func (s *Server) Restore(registered func(mc.UserID) bool) { s.persister.restore(s.table, registered) }

// Run sends the pending notifications until ctx ends.
func (s *Server) Run(ctx context.Context, out *signalling.Server) {
	var running sync.WaitGroup
	if len(s.bearers) > 0 {
		running.Go(func() { s.broadcasting.Run(ctx, s.broadcast) })
	}
	s.sending.Run(ctx, func(now time.Time) time.Time { return s.send(now, out) })
	running.Wait()
}

// SetDirectory replaces the directory. It decides every notification that has not left yet.
func (s *Server) SetDirectory(d *directory.Directory) { s.directory.Store(d) }

// Registered is told of each REGISTER that leaves its user registered.
func (s *Server) Registered(user mc.UserID) {
	s.change(func(now time.Time) { s.table.Heard(now, user) })
}

// Unregistered is told when a user's registration ends.
func (s *Server) Unregistered(user mc.UserID, _ discovery.Cause) {
	s.locked(func(time.Time) { s.table.Leave(user) })
}

func (s *Server) locked(f func(now time.Time)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f(time.Now())
}

// change runs f under the lock, and then wakes the sender, for which f may have made work.
func (s *Server) change(f func(now time.Time)) {
	s.locked(f)
	s.sending.By(time.Now())
}

var accepted = sipnet.Response{Status: sip.StatusOK}

func (s *Server) message(r *signalling.Request) (sipnet.Response, error) {
	switch {
	case !r.User.MayNotifyPrimary:
		return sipnet.Response{}, sipnet.Refuse(sip.StatusForbidden, "the user is not authorised to notify the primary: may_notify_primary is false")
	case body.Holds(r.Body(), &body.SiteReport{}):
		return accepted, s.siteReport(r)
	}
	return accepted, s.report(r)
}

func (s *Server) report(r *signalling.Request) error {
	var n body.IOPSNotification
	if err := r.Decode(&n); err != nil {
		return err
	}
	err := n.CheckReport()
	if err != nil {
		return refusal(err)
	}
	if !slices.ContainsFunc(r.User.Identities(), func(i directory.Identity) bool { return i.ID == n.ID }) {
		return sipnet.Refuse(sip.StatusForbidden, "the id does not belong to this user")
	}
	report := reportOf(s.directory.Load(), r.User.ID, &n)
	var system *nearby.System
	if s.change(func(now time.Time) { system, err = s.table.Report(now, report) }); err != nil {
		return refusal(err)
	}
	s.broadcasting.By(time.Now())
	s.log.Info("IOPS system reported", "user", r.User.ID, "key", system.Key, "active", system.Ended == "", "groups", len(report.Groups), "users", len(report.Users))
	return nil
}

// reportOf leaves out the users and groups that the directory does not know, since nobody may be told of them.
func reportOf(d *directory.Directory, from mc.UserID, n *body.IOPSNotification) nearby.Report {
	r := nearby.Report{
		From: from, PLMN: n.System.PLMN, Server: n.System.Server, Location: *n.System.Location,
		Cells: body.IDs(n.System.Cells), Bands: body.IDs(n.System.Bands), Users: map[mc.UserID]mc.ServiceID{},
		Groups: slices.DeleteFunc(body.IDs(n.Groups), func(id mc.GroupID) bool { return d.Group(id) == nil }),
	}
	for _, ref := range n.Users {
		for _, service := range []mc.Service{mc.MCPTT, mc.MCData} {
			if u := d.Owner(directory.Identity{Service: service, ID: ref.ID}); u != nil && r.Users[u.ID] == "" {
				r.Users[u.ID] = ref.ID
			}
		}
	}
	return r
}

// siteReport ends a system and its warnings, so it is refused from a handset's user, who may only raise them.
func (s *Server) siteReport(r *signalling.Request) error {
	if len(r.User.Identities()) > 0 {
		return sipnet.Refuse(sip.StatusForbidden, "a site report must come from a gateway's own user, which has no mcptt_id or mcdata_id")
	}
	var report body.SiteReport
	if err := r.Decode(&report); err != nil {
		return err
	}
	isNew, err := s.archive.add(time.Now(), r.User.ID, &report)
	if err != nil {
		return refusal(err)
	}
	if isNew {
		s.change(func(now time.Time) { s.table.Reconnected(now, report.System, report.Until) })
		s.log.Info("site report received", "user", r.User.ID, "key", report.Key, "users", len(report.Users), "emergencies", len(report.Emergencies))
	}
	return nil
}

func (s *Server) locate(r *signalling.Request) (sipnet.Response, error) {
	l, err := location.Parse(r.ContentType().Value(), r.Body())
	if err == nil {
		s.change(func(now time.Time) { err = s.table.Locate(now, r.User.ID, l) })
	}
	if err != nil {
		return sipnet.Response{}, refusal(err)
	}
	return accepted, nil
}

func refusal(err error) error {
	if errors.Is(err, nearby.ErrTooMany) {
		return sipnet.Refuse(sip.StatusTemporarilyUnavailable, "%v", err)
	}
	return sipnet.Refuse(sip.StatusBadRequest, "%v", err)
}
