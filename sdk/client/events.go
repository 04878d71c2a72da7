package client

import (
	"context"
	"iter"
	"net/netip"
	"time"

	"example.com/iopsgw/sdk/mc"
)

// Event is something that happened: one of the structs in this package that embed Stamp.
// More kinds may be added, so ignore those you do not know. Do not change the slices and maps in one:
// the Client may still read them.
type Event interface {
	// Time returns when it happened, however late the application reads it.
	Time() time.Time
}

// Events yields what happens, in order, until ctx ends or the Client is closed and all is read.
// Each event goes to one reader, and breaking out of the loop loses none.
//
// The Client never waits for the application. Once Config.EventQueue events are unread, each
// new one displaces the oldest Voice; failing that, the oldest that is not a MessageReceived, an EmergencyChanged or a ProfileChanged;
// failing that, the oldest. The next event read is then an Overflow, with the counts.
func (c *Client) Events(ctx context.Context) iter.Seq[Event] {
	return func(yield func(Event) bool) {
		for ctx.Err() == nil {
			event, more := c.queue.pop()
			switch {
			case event != nil:
				if !yield(event) {
					return
				}
			case more == nil:
				return
			default:
				select {
				case <-more:
				case <-ctx.Done():
				}
			}
		}
	}
}

// Stamp is the time of an event.
type Stamp struct{ At time.Time }

// Time implements Event.
func (s Stamp) Time() time.Time { return s.At }

// Discovered says that the gateway knows the user under a service, or has changed the terms.
type Discovered struct {
	Stamp
	Service  mc.Service
	Media    netip.AddrPort // the gateway's end of the tunnel
	Period   time.Duration
	Priority bool                  // the user is in priority state
	Refused  map[mc.GroupID]string // groups that the gateway refused, and why

	// AvailabilityRefused says that the gateway will not restrict who is told the user's address, though that was asked.
	AvailabilityRefused bool

	// Confirms says that the gateway confirms emergencies and messages, as the first release does not.
	Confirms bool
	// FloorPriority is the most that such a gateway lets the user claim. The Client claims no more, whatever its config says.
	FloorPriority uint8
	// FloorAssigned says that the site's policy has set FloorPriority. The Client then claims no less either.
	FloorAssigned bool
	// TalkLimit, if the site's policy has set one, replaces the config's from the next burst on, except in the user's own emergency.
	TalkLimit time.Duration

	// Alias is set behind a NAT. It is the address by which the gateway and other users know the handset.
	Alias netip.Addr
}

// Lost says that the user is no longer discovered. The Client keeps trying. If the user
// has been barred or taken off the roster, Cause is an ErrNotAuthorised, and their calls end.
type Lost struct {
	Stamp
	Service mc.Service
	Cause   error
}

// LinkChanged says that what the user sends is not getting through, or is again. The link is
// checked while they talk, send a message or wait on an emergency, and a problem is told within 3 s.
// Behind a NAT it is checked all the time.
type LinkChanged struct {
	Stamp
	Problem error // ErrNoAnswer, ErrDropped with the reason, or nil
}

// EmergencyChanged says that an emergency has been raised, or how it stands now.
type EmergencyChanged struct {
	Stamp
	Emergency
}

// Presence is news of a user who is subscribed to.
type Presence struct {
	Stamp
	Service mc.Service
	User    mc.ServiceID
	Status  PresenceStatus
	Address netip.Addr // if Present
}

// PresenceStatus says whether a user can be reached.
type PresenceStatus string

// The statuses, named as in the signalling.
const (
	Present  PresenceStatus = "discovered"
	Absent   PresenceStatus = "not-discovered"
	Withheld PresenceStatus = "withheld"
)

// GroupCount is news of a group that is subscribed to.
type GroupCount struct {
	Stamp
	Service  mc.Service
	Group    mc.GroupID
	Others   int  // discovered members, besides this user
	Withheld bool // the gateway no longer tells
}

// Reception says that the handset has begun to hear a broadcast bearer, or has stopped, or
// cannot join it. The groups' packets come either way, so it is only for showing.
type Reception struct {
	Stamp
	TMGI      string // 12 hexadecimal digits
	Listening bool
	Cause     error // if not
}

// CallOffered says that a call waits for Answer or Hangup.
type CallOffered struct {
	Stamp
	Call
}

// CallStarted says that the user is in a call. Its voice and floor events follow.
type CallStarted struct {
	Stamp
	Call
}

// CallChanged says that the peer is ringing, that the emergency state or the
// participants have changed, or that the call has merged into another.
type CallChanged struct {
	Stamp
	Call
}

// CallEnded says that a call is over, or could not be set up or joined.
type CallEnded struct {
	Stamp
	Call
	Reason EndReason
}

// FloorChanged says who has the floor now, and where the user stands.
type FloorChanged struct {
	Stamp
	Target Target
	Floor
	Cause FloorCause // if the user was refused the floor, or lost it
}

// TalkWarning says that the user's burst will be cut off.
type TalkWarning struct {
	Stamp
	Target Target
	Left   time.Duration
}

// HangWarning says that the call will end unless somebody talks.
type HangWarning struct {
	Stamp
	Target Target
	Left   time.Duration
}

// Voice is one RTP packet, decrypted. Packets come as they arrive, each once: putting
// them in order is the job of package playout, or of a Recording.
type Voice struct {
	Stamp
	Target Target
	Talker mc.ServiceID // empty until floor control has named the SSRC
	Codec  Codec

	SSRC      uint32
	Sequence  uint16
	Timestamp uint32
	First     bool // of its burst
	Payload   []byte
}

// MessageReceived is a message for the user. Each comes once.
type MessageReceived struct {
	Stamp
	Message
}

// MessageUnreadable says that a message came which is protected with keys that this handset does not have. Its sender is told.
type MessageUnreadable struct {
	Stamp
	ID   MessageID
	To   Target
	From mc.ServiceID
}

// MessageReport says what became of a message that the user sent.
type MessageReport struct {
	Stamp
	ID     MessageID
	To     Target
	Status MessageStatus
	From   mc.ServiceID // the recipient who says so, or the gateway's server URI
}

// Conversations lists, each MCDataConfig.AnnouncePeriod, the group conversations
// in which the user received a message during that period. An empty list is not announced.
type Conversations struct {
	Stamp
	Recent []Conversation
}

// Conversation is a thread of messages in a group.
type Conversation struct {
	Group mc.GroupID
	ID    MessageID
}

// Overflow says that the application fell behind, and events were dropped: see Client.Events.
type Overflow struct {
	Stamp
	Voice, Others int
}
