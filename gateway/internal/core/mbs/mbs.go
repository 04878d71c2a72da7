// Package mbs is what the two 5G back ends share: Nmb13 and Nmb10 describe a broadcast in the same types (TS 29.571).
package mbs

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"example.com/iopsgw/gateway/internal/core/bearer"
	"example.com/iopsgw/gateway/internal/core/link"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/sbi"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/sdk/mc"
)

const maxTAC = 1<<24 - 1

// Config is the keys that both sections have.
type Config struct {
	link.SBIConfig `koanf:",squash"`
	TACs           []uint32 `koanf:"tacs" default:"1"` // the tracking areas to broadcast in
}

// Check records what is wrong with the config at key.
func (c Config) Check(src *conf.Source, key string) {
	c.SBIConfig.Check(src, key)
	if len(c.TACs) == 0 || len(c.TACs) > 256 || slices.Max(c.TACs) > maxTAC {
		src.Faultf(key+".tacs", "list 1 to 256 tracking area codes, each up to %d", maxTAC)
	}
}

// Area returns the tracking areas, in that network.
func (c Config) Area(plmn tmgi.PLMN) *sbi.MBSServiceArea {
	area := &sbi.MBSServiceArea{}
	for _, tac := range c.TACs {
		area.TAIs = append(area.TAIs, sbi.TAI{PLMN: sbi.NewPLMNID(plmn), TAC: fmt.Sprintf("%06X", tac)})
	}
	return area
}

// Service returns the QoS of a bearer of that class.
func Service(profile bearer.Profile, class mc.Class) *sbi.MBSServiceInfo {
	priority := profile.Priority(class)
	arp := sbi.ARP{Level: priority.Level, Capability: "NOT_PREEMPT", Vulnerability: "NOT_PREEMPTABLE"}
	if priority.Preempts {
		arp.Capability = "MAY_PREEMPT"
	}
	if priority.Preemptable {
		arp.Vulnerability = "PREEMPTABLE"
	}
	rate := sbi.BitRate(profile.Bitrate)
	qos := &sbi.MBSQoS{FiveQI: profile.QCI, Guaranteed: rate, Max: rate, ARP: arp}
	return &sbi.MBSServiceInfo{Components: map[string]sbi.MBSMediaComponent{"1": {Number: 1, QoS: qos}}}
}

// Link is a link whose notifications each name a TMGI.
type Link struct {
	*link.SBI
	notifyPath string // hard to guess, since a notification can end a bearer
}

// NewLink returns a link that is not open yet. The handler finds the TMGI with Notified.
func NewLink(c Config, name string, notified sbi.Handler) (l Link, err error) {
	l.notifyPath = "/" + name + "/" + rand.Text() + "/"
	mux := http.NewServeMux()
	mux.Handle("POST "+l.notifyPath+"{tmgi}", notified)
	l.SBI, err = link.NewSBI(c.SBIConfig, mux)
	return l, err
}

// NotifyURI returns where the core is to report on a bearer.
func (l Link) NotifyURI(id tmgi.TMGI) string { return l.NotifyURL(l.notifyPath + id.String()) }

// Notified returns the name of the bearer that a notification is about.
func Notified(r *http.Request) string { return r.PathValue("tmgi") }

// Subscribe returns the path of a new subscription, or none if the core does not offer any.
// A loss then shows only when the bearer is next confirmed.
func (l Link) Subscribe(ctx context.Context, collection string, body any) (string, error) {
	path, err := l.Create(ctx, collection, body, nil)
	if Lacks(err) || sbi.NotFound(err) {
		return "", nil
	}
	return path, err
}

// Delete removes the resources at those paths, in order, until one fails. It skips an empty path.
func (l Link) Delete(ctx context.Context, paths ...string) error {
	for _, path := range paths {
		if path == "" {
			continue
		}
		if err := l.Remove(ctx, http.MethodDelete, path); err != nil {
			return err
		}
	}
	return nil
}

// Unsubscribe ends a subscription. A refusal must not keep the session from being deleted, so it is ignored.
func (l Link) Unsubscribe(ctx context.Context, path string) error {
	err := l.Delete(ctx, path)
	if _, refused := errors.AsType[*sbi.Problem](err); refused {
		return nil
	}
	return err
}

// lacking is how cores answer an operation that they do not have. 5G-MAG's MB-SMF has used 400, 403 and 501.
var lacking = []int{
	http.StatusBadRequest, http.StatusForbidden, http.StatusMethodNotAllowed, http.StatusUnsupportedMediaType, http.StatusNotImplemented,
}

// Lacks reports whether err is a refusal that the same request would get again.
func Lacks(err error) bool {
	p, ok := errors.AsType[*sbi.Problem](err)
	return ok && slices.Contains(lacking, p.Status)
}
