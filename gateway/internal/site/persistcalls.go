package site

import (
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/sdk/mc"
)

// privateCallRecord is a stored format. A group call needs none, because its handsets announce it again.
type privateCallRecord struct {
	A          mc.ServiceID `json:"a"`
	B          mc.ServiceID `json:"b"`
	Originator mc.ServiceID `json:"originator"`
	ID         uint16       `json:"id"`
	Codec      calls.Codec  `json:"codec,omitzero"`
	Encrypted  bool         `json:"encrypted,omitzero"`
}

// call stores a private call. A change of talker leaves the record as it was, and so costs no write.
func (t tables) call(c calls.Change) {
	if c.Group != "" {
		return
	}
	if key := string(c.A + " " + c.B); c.Ended {
		t.privateCalls.Delete(key)
	} else {
		t.privateCalls.Put(key, privateCallRecord{c.A, c.B, c.Originator, c.ID, c.Voice.Codec, c.Voice.Encrypted})
	}
}

func (s *Site) restorePrivateCalls() {
	present := func(id mc.ServiceID) bool {
		return s.present.Presence(directory.Identity{Service: mc.MCPTT, ID: id}) != nil
	}
	for key, r := range s.tables.privateCalls.All() {
		call := calls.Call{
			Key: calls.Key{A: r.A, B: r.B}, ID: r.ID, Originator: r.Originator, Voice: calls.Voice{Codec: r.Codec, Encrypted: r.Encrypted},
		}
		s.locked(func(now time.Time) {
			if !present(r.A) || !present(r.B) || !s.Calls.Resume(now, call) {
				s.tables.privateCalls.Delete(key)
			}
		})
	}
}
