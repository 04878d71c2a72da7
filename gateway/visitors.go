package gateway

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net"

	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/roster"
	"example.com/iopsgw/internal/api"
)

func (c control) Visitors() api.Visitors {
	c.mu.Lock()
	defer c.mu.Unlock()
	list := api.Visitors{File: c.config.VisitorsPath(), Users: []api.Visitor{}}
	for _, u := range c.config.Visitors() {
		list.Users = append(list.Users, api.Visitor{ID: u.ID, Agency: u.Agency, Groups: u.Groups, HasPassword: u.HasPassword()})
	}
	return list
}

// ChangeVisitors takes turns with reloads. It writes the visitors' file first, so a restart finds whatever was in force.
func (c control) ChangeVisitors(add []byte, remove func(*directory.User) bool, approve func(api.VisitorsPlan) bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return net.ErrClosed
	}
	draft, err := c.config.DraftVisitors(config.VisitorsChange{Roster: add, Remove: remove})
	if err != nil || !approve(planVisitors(c.config, draft.Config)) {
		return err
	}
	next, err := draft.Store()
	if err != nil {
		return err
	}
	// This is no reload: what the operator has set since the last one stays.
	next.Plugins, next.Discovery.Period = c.config.Plugins, c.rules.site.Rules().Period
	c.use(&Config{path: c.path, file: next})
	c.log.Info("visitors changed", "visitors", len(next.Visitors()))
	return nil
}

func planVisitors(old, next *config.Config) api.VisitorsPlan {
	plan := api.VisitorsPlan{Changes: []api.UserChange{}}
	for _, u := range next.Visitors() {
		before, change := old.Directory.User(u.ID), api.UserChange{User: u.ID, Effect: api.UserChanged}
		for _, d := range roster.Compare(before, &u) {
			change.Keys = append(change.Keys, api.KeyChange(d))
		}
		if before == nil {
			change.Effect = api.UserAdded
		} else if change.Keys == nil {
			plan.Unchanged++
			continue
		}
		plan.Changes = append(plan.Changes, change)
	}
	for _, u := range old.Visitors() {
		if next.Directory.User(u.ID) == nil {
			plan.Changes = append(plan.Changes, api.UserChange{User: u.ID, Effect: api.UserRemoved})
		}
	}
	plan.Warnings = next.WarningsSince(old)
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", plan.Changes))
	plan.Digest = hex.EncodeToString(sum[:8])
	return plan
}
